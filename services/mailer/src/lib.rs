//! Sends the outbox. A message is committed with its event and sent later, so a request never waits
//! for the mail server. It is tried until it expires, and may be sent twice after a crash.

mod letters;
mod transport;

use futures_util::future::join_all;
use gatebook_commands::{Commands, Failure, Freshness};
use gatebook_domain::{Seconds, account::mail::Mail};
use gatebook_store::{Log, Pending, Retry};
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

impl Mailer {
    /// None if `from` is not an address.
    pub fn new(transport: Transport, from: &str) -> Option<Self> {
        Some(Self { transport, from: from.parse().ok()? })
    }

    /// Never returns. It is safe to drop at any point.
    pub async fn run(self, commands: Commands) {
        let (mut follower, mut retry) = (commands.store().follower(), Retry::new("mailer"));
        loop {
            match self.round(&commands).await {
                Ok(true) => retry.succeeded(),
                Ok(false) => {
                    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                    follower.wait().await;
                }
                Err(error) => retry.failed(error).await,
            }
        }
    }

    /// True if there was mail.
    async fn round(&self, commands: &Commands) -> Result<bool, Failure> {
        let leased = commands.store().lease_mail(commands.now(), LEASE, AT_ONCE).await?;
        let sent =
            join_all(leased.iter().map(|(log, mail)| self.deliver(commands, log, mail))).await;
        sent.into_iter().collect::<Result<Vec<()>, _>>().map(|sent| !sent.is_empty())
    }

    async fn deliver(
        &self,
        commands: &Commands,
        log: &Log,
        mail: &Pending<Mail>,
    ) -> Result<(), Failure> {
        let tenant = commands.tenant(log.tenant(), Freshness::Recent).await?;
        let sent = match mail.value.to.as_ref().zip(tenant) {
            None => Ok(()),
            Some(_) if mail.value.expires_at <= commands.now() => {
                Err(Undelivered::Dropped("it expired in the outbox"))
            }
            Some(_) if !commands.fits_shared_budget(log, mail).await? => Err(Undelivered::Dropped(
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
        let now = commands.now();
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
            Err(Undelivered::Outage(why)) => {
                Err(Failure::Unavailable(format!("mail cannot be sent: {why}")))
            }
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
