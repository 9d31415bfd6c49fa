//! Sends the outbox. A message is committed with its event and sent later, so a request never waits
//! for the mail server. It is tried until it expires, and may be sent twice after a crash.

mod letters;
mod transport;

use futures_util::future::join_all;
use gatebook_context::{Freshness, NodeContext, system_origin};
use gatebook_domain::{
    Seconds,
    account::mail::{Mail, SharedBudget},
};
use gatebook_store::{Log, Pending, Retry, StoreError, pacing::NOTICE_REST};
use lettre::Address;

use crate::transport::Undelivered;

pub use crate::transport::Transport;

/// Longer than the longest that a send can take.
const LEASE: Seconds = 45;
const AT_ONCE: i64 = 8;

pub struct Mailer {
    transport: Transport,
    from: Address,
}

#[derive(Debug, thiserror::Error)]
enum MailError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("mail cannot be sent: {0}")]
    Outage(String),
}

impl Mailer {
    /// None if `from` is not an address.
    pub fn new(transport: Transport, from: &str) -> Option<Self> {
        Some(Self { transport, from: from.parse().ok()? })
    }

    /// Never returns. It is safe to drop at any point.
    pub async fn run(self, node: NodeContext) {
        let mut follower = node.store().follower();
        let mut retry = Retry::new("mailer");
        loop {
            match self.round(&node).await {
                Ok(true) => retry.succeeded(),
                Ok(false) => {
                    tokio::time::sleep(NOTICE_REST).await;
                    follower.wait().await;
                }
                Err(error) => retry.failed(error).await,
            }
        }
    }

    /// True if there was mail.
    async fn round(&self, node: &NodeContext) -> Result<bool, MailError> {
        let leased = node.store().lease_mail(node.now(), LEASE, AT_ONCE).await?;
        let sent = join_all(leased.iter().map(|(log, mail)| self.deliver(node, log, mail))).await;
        sent.into_iter().collect::<Result<Vec<()>, _>>().map(|sent| !sent.is_empty())
    }

    async fn deliver(
        &self,
        node: &NodeContext,
        log: &Log,
        mail: &Pending<Mail>,
    ) -> Result<(), MailError> {
        let tenant = node.tenant(log.tenant(), Freshness::Recent).await?;
        let sent = match mail.value.to.as_ref().zip(tenant) {
            None => Ok(()),
            Some(_) if mail.value.expires_at <= node.now() => {
                Err(Undelivered::Dropped("it expired in the outbox"))
            }
            Some(_) if !fits_shared_budget(node, log, mail).await? => Err(Undelivered::Dropped(
                "too much mail has gone to unverified spellings of its mailbox",
            )),
            Some((to, tenant)) => {
                let service =
                    tenant.settings.web.name.as_ref().unwrap_or(&tenant.settings.mfa.issuer);
                match letters::write(mail, &self.from, to, service) {
                    Some(message) => self.transport.send(mail, message).await,
                    None => Err(Undelivered::Dropped("its address cannot be mailed to")),
                }
            }
        };
        let now = node.now();
        // The wait grows with the message's age.
        let retry_at = now + (mail.value.queued_at.seconds_until(now) / 4).clamp(1, 3600);
        log.settle_mail(
            mail,
            matches!(sent, Err(Undelivered::Outage(_) | Undelivered::Refused(_)))
                .then_some(retry_at),
        )
        .await?;
        match sent {
            Ok(()) => Ok(()),
            Err(Undelivered::Outage(why)) => Err(MailError::Outage(why.to_string())),
            Err(Undelivered::Refused(why)) => {
                tracing::warn!(tenant = %log.tenant(), why, "a message was refused and will be tried again");
                Ok(())
            }
            Err(Undelivered::Dropped(why)) => {
                tracing::warn!(tenant = %log.tenant(), why, "a message was dropped");
                Ok(())
            }
        }
    }
}

/// Whether a message fits the budget that it shares with others, if it has one. This is settled
/// when it is sent: refusing the request would show whose address is verified.
async fn fits_shared_budget(
    node: &NodeContext,
    log: &Log,
    mail: &Pending<Mail>,
) -> Result<bool, StoreError> {
    let Some(name) = mail.value.shared_budget() else { return Ok(true) };
    // The loop ends: each conflict is another message's commit, and the budget is small.
    loop {
        let mut budget = log.load_keyed(&name, SharedBudget::default()).await?;
        if !budget.value.spend_on(&mail.value, mail.id().as_fields().0, node.now()) {
            return Ok(false);
        }
        let mut change = log.change(&system_origin(), node.now()).await?;
        change.save(&mut budget)?;
        match change.commit().await {
            Err(StoreError::Conflict) => {}
            committed => return committed.map(|()| true),
        }
    }
}
