//! Mailing a code. The work is the same whether or not there is anyone to mail it to.

use gatebook_credentials::mailed_code;
use gatebook_domain::{
    Digest, Identifier,
    account::Account,
    event::{CodeRequested, Fact, Purpose},
    mail::{CODE_LIFETIME, Content, MailBudget, MailedCode, NOTICE_LIFETIME, Notice},
};
use gatebook_store::{Change, Stream};

use crate::{Call, Failure};

#[derive(Clone, Copy)]
pub(crate) enum Recipient<'a> {
    /// The account's stored address, if it has one and is not disabled.
    Owner(&'a Stream<Account>),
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
        // Apart, so that attempts to take an address cannot use up its owner's codes.
        let key = match recipient {
            Recipient::Owner(_) => format!("owner {typed}"),
            Recipient::NewAddress => format!("newcomer {typed}"),
        };
        let mut budget = self.log().load_keyed(&key, MailBudget::default()).await?;
        let client = self.counted_address().map(|network| self.code_digest(&network.to_string()).0);
        budget
            .value
            .spend(client.map(|[a, b, c, d, ..]| u32::from_be_bytes([a, b, c, d])), change.now())?;
        change.save(&mut budget)?;

        let (code, expires_at) = (mailed_code::generate(), change.now() + CODE_LIFETIME);
        let (digest, content) = (self.code_digest(code.expose()), Content::Code { purpose, code });
        let (about, mailed) = match recipient {
            Recipient::Owner(account) => {
                let to = account.state().names.email.clone().filter(|_| !account.state().disabled);
                change.mail(to.clone(), content, expires_at)?;
                (Some(account), to.is_some())
            }
            Recipient::NewAddress if self.log().is_registered(typed).await? => {
                change.mail(
                    Some(typed.clone()),
                    Content::Notice(Notice::AddressInUse),
                    change.now() + NOTICE_LIFETIME,
                )?;
                (None, false)
            }
            Recipient::NewAddress => {
                (None, change.mail(Some(typed.clone()), content, expires_at).map(|()| true)?)
            }
        };
        let mut requested = Fact::from(CodeRequested { flow: purpose, mailed });
        requested.personal.identifier = Some(typed.clone());
        change.note(about, requested)?;
        let owner = about.and_then(|account| Some((account.user_id()?, account.state().epoch)));
        Ok(MailedCode { digest: mailed.then_some(digest), owner, expires_at })
    }

    pub(crate) fn code_digest(&self, code: &str) -> Digest {
        mailed_code::digest(code, &self.log().keys().for_purpose("mailed codes"))
    }
}
