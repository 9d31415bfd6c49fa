//! Mailing a code, within its budgets. The work is the same whether or not there is anyone to mail it to.

use gatebook_credentials::mailed_code;
use gatebook_domain::{
    Actor, Identifier, Seconds,
    account::{
        Account,
        mail::{
            BUDGET_WINDOW, CODE_LIFETIME, Content, Mail, MailBudget, MailClass, Mailbox,
            MailedCode, NEW_ADDRESS_WINDOW, Notice,
        },
    },
    event::{CodeRequested, Fact, Purpose},
};
use gatebook_store::{Change, Stream};

use crate::{
    Call, Failure,
    sign_in::{lookup, verifiers},
};

#[derive(Clone, Copy)]
pub(crate) enum Recipient<'a> {
    /// The account's stored address, if it has one and is not disabled.
    Owner(&'a Stream<Account>, MailClass),
    /// The address that was typed, which someone wants as theirs. If it has an owner, they get a notice instead.
    NewAddress,
}

pub(crate) async fn send(
    call: &Call,
    change: &mut Change<'_>,
    purpose: Purpose,
    typed: &Identifier,
    recipient: Recipient<'_>,
) -> Result<MailedCode, Failure> {
    spend_budgets(call, change, typed, recipient).await?;
    let now = change.now();
    let code = mailed_code::generate();
    let digest = verifiers::code_digest(call, code.expose());
    let content = Content::Code { purpose, code };
    let (about, mail) = match recipient {
        Recipient::Owner(account, class) => {
            let mut mail = Mail::to_owner(account.state(), account.user_id(), content, class, now);
            mail.to.take_if(|_| account.state().disabled);
            (Some(account), mail)
        }
        Recipient::NewAddress => {
            let is_taken = lookup::is_registered(call, typed).await?;
            let content = if is_taken { Content::Notice(Notice::AddressInUse) } else { content };
            (None, Mail::new(Some(typed.clone()), call.origin.actor.user_id(), content, now))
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

/// A stranger's budget goes by the name that they typed, so a refusal says nothing about any account.
async fn spend_budgets(
    call: &Call,
    change: &mut Change<'_>,
    typed: &Identifier,
    recipient: Recipient<'_>,
) -> Result<(), Failure> {
    let client = call.counted_address().map(|network| {
        let [a, b, c, d, ..] = verifiers::code_digest(call, &network.to_string()).0;
        u32::from_be_bytes([a, b, c, d])
    });
    let budget = match recipient {
        Recipient::Owner(account, MailClass::TrustedCodes) => {
            format!("trusted {}", account.id())
        }
        Recipient::Owner(..) => format!("owner {typed}"),
        Recipient::NewAddress => format!("newcomer {}", Mailbox::of(typed).name),
    };
    spend(call, change, &budget, client, BUDGET_WINDOW).await?;
    if let (Recipient::NewAddress, Actor::User { id }) = (recipient, call.origin.actor) {
        spend(call, change, &format!("new addresses {id}"), None, NEW_ADDRESS_WINDOW).await?;
    }
    Ok(())
}

async fn spend(
    call: &Call,
    change: &mut Change<'_>,
    budget: &str,
    client: Option<u32>,
    window: Seconds,
) -> Result<(), Failure> {
    let mut budget = call.log().load_keyed(budget, MailBudget::default()).await?;
    budget.value.spend(client, window, change.now())?;
    Ok(change.save(&mut budget)?)
}
