//! Mailing a code, within its budgets. The work is the same whether or not there is anyone to mail it to.

use gatebook_credentials::mailed_code;
use gatebook_domain::{
    Actor, Digest, Identifier, Seconds,
    account::{
        Account,
        mail::{
            BUDGET_WINDOW, CODE_LIFETIME, Content, Mail, MailBudget, MailClass, Mailbox,
            MailedCode, NEW_ADDRESS_WINDOW, Notice,
        },
    },
    event::{CodeRequested, Fact, Purpose},
};
use gatebook_store::{Change, Log, Pending, Stream};

use crate::{Call, Commands, Failure, failure::until_committed};

#[derive(Clone, Copy)]
pub(crate) enum Recipient<'a> {
    /// The account's stored address, if it has one and is not disabled.
    Owner(&'a Stream<Account>, MailClass),
    /// The address that was typed, which someone wants as theirs. If it has an owner, they get a notice instead.
    NewAddress,
}

impl Call {
    pub(crate) async fn mail_code(
        &self,
        change: &mut Change<'_>,
        purpose: Purpose,
        typed: &Identifier,
        recipient: Recipient<'_>,
    ) -> Result<MailedCode, Failure> {
        self.spend_budgets(change, typed, recipient).await?;
        let now = change.now();
        let code = mailed_code::generate();
        let digest = self.code_digest(code.expose());
        let content = Content::Code { purpose, code };
        let (about, mail) = match recipient {
            Recipient::Owner(account, class) => {
                let mut mail =
                    Mail::to_owner(account.state(), account.user_id(), content, class, now);
                mail.to.take_if(|_| account.state().disabled);
                (Some(account), mail)
            }
            Recipient::NewAddress => {
                let is_taken = self.log().is_registered(typed).await?;
                let content =
                    if is_taken { Content::Notice(Notice::AddressInUse) } else { content };
                (None, Mail::new(Some(typed.clone()), self.origin.actor.user_id(), content, now))
            }
        };
        let mailed = mail.to.is_some() && matches!(mail.content, Content::Code { .. });
        change.mail(mail)?;
        let mut requested = Fact::from(CodeRequested { flow: purpose, mailed });
        requested.personal.identifier = Some(typed.clone());
        change.note(about, requested)?;
        let owner = about.and_then(|account| Some((account.user_id()?, account.state().epoch)));
        Ok(MailedCode { digest: mailed.then_some(digest), owner, expires_at: now + CODE_LIFETIME })
    }

    pub(crate) fn code_digest(&self, code: &str) -> Digest {
        mailed_code::digest(code, &self.log().keys().for_purpose("mailed codes"))
    }

    /// A stranger's budget goes by the name that they typed, so a refusal says nothing about any account.
    async fn spend_budgets(
        &self,
        change: &mut Change<'_>,
        typed: &Identifier,
        recipient: Recipient<'_>,
    ) -> Result<(), Failure> {
        let client = self.counted_address().map(|network| {
            let [a, b, c, d, ..] = self.code_digest(&network.to_string()).0;
            u32::from_be_bytes([a, b, c, d])
        });
        let budget = match recipient {
            Recipient::Owner(account, MailClass::TrustedCodes) => {
                format!("trusted {}", account.id())
            }
            Recipient::Owner(..) => format!("owner {typed}"),
            Recipient::NewAddress => format!("newcomer {}", Mailbox::of(typed).name),
        };
        self.spend(change, &budget, client, BUDGET_WINDOW).await?;
        if let (Recipient::NewAddress, Actor::User { id }) = (recipient, self.origin.actor) {
            self.spend(change, &format!("new addresses {id}"), None, NEW_ADDRESS_WINDOW).await?;
        }
        Ok(())
    }

    async fn spend(
        &self,
        change: &mut Change<'_>,
        budget: &str,
        client: Option<u32>,
        window: Seconds,
    ) -> Result<(), Failure> {
        let mut budget = self.log().load_keyed(budget, MailBudget::default()).await?;
        budget.value.spend(client, window, change.now())?;
        Ok(change.save(&mut budget)?)
    }
}

impl Commands {
    /// Whether a message fits the budget that it shares with others, if it has one. This is settled
    /// when it is sent: refusing the request would show whose address is verified.
    pub async fn fits_shared_budget(
        &self,
        log: &Log,
        mail: &Pending<Mail>,
    ) -> Result<bool, Failure> {
        let Some(budget) = mail.value.shared_budget() else { return Ok(true) };
        until_committed(|| async {
            let mut budget = log.load_keyed(&budget, MailBudget::default()).await?;
            if !budget.value.spend_on(mail.id().as_fields().0, self.now()) {
                return Ok(false);
            }
            let mut change = log.change(&Self::system_origin(), self.now()).await?;
            change.save(&mut budget)?;
            change.commit().await?;
            Ok(true)
        })
        .await
    }
}
