//! Recording refusals. A flood from one address is counted, so that it cannot fill the disk.

use std::collections::HashMap;

use gatebook_domain::{
    Identifier, Network, Refusal, TenantId, Time,
    account::Account,
    event::{Event, Fact, Personal, RefusalCause, RefusalsCounted},
};
use gatebook_store::Stream;
use parking_lot::Mutex;

use super::meters::Measure;
use crate::{Call, Commands, Failure, Freshness};

/// Past this, refusals are recorded one by one again.
const MAX_TALLIES: usize = 10_000;

/// A "no" that is given without a credential being accepted or counted as wrong.
#[derive(Clone)]
pub(crate) struct RecordedRefusal {
    pub(crate) cause: RefusalCause,
    pub(crate) refusal: Refusal,
    /// Events that explain it.
    pub(crate) also: Vec<Fact>,
}

/// Refusals that have been answered and not yet recorded: how many, and since when.
#[derive(Default)]
pub(crate) struct Tallies {
    waiting: Mutex<HashMap<TenantId, TenantTallies>>,
    recording: tokio::sync::Mutex<()>,
}

type TenantTallies = HashMap<(Network, RefusalCause, bool), (u32, Time)>;

impl RecordedRefusal {
    pub(crate) fn new(cause: RefusalCause, refusal: Refusal) -> Self {
        Self { cause, refusal, also: Vec::new() }
    }

    pub(crate) fn ip_blocked(now: Time, until: Option<Time>) -> Self {
        Self::new(
            RefusalCause::IpBlocked,
            Refusal::IpBlocked(until.map(|until| now.seconds_until(until))),
        )
    }

    pub(crate) fn captcha_unavailable() -> Self {
        Self::new(RefusalCause::CaptchaUnavailable, Refusal::CaptchaUnavailable(None))
    }
}

impl Call {
    /// Records or counts a refusal, and gives it back.
    pub(crate) async fn turn_away(
        &self,
        about: Option<&Stream<Account>>,
        identifier: Option<&Identifier>,
        fact: Fact,
        refused: RecordedRefusal,
    ) -> Failure {
        if refused.cause == RefusalCause::IpBlocked {
            self.refund_request();
        }
        if self.tally(refused.cause, matches!(fact.event, Event::LoginAttempted(_))) {
            return refused.refusal.into();
        }
        let noted =
            self.note_refusal(about, identifier, [fact].into_iter().chain(refused.also).collect());
        noted.await.err().unwrap_or(refused.refusal.into())
    }

    /// Commits the events of a refusal, which change no state.
    pub(crate) async fn note_refusal(
        &self,
        about: Option<&Stream<Account>>,
        identifier: Option<&Identifier>,
        facts: Vec<Fact>,
    ) -> Result<(), Failure> {
        let mut change = self.change().await?;
        for mut fact in facts {
            fact.personal.identifier = identifier.cloned();
            change.note(about, fact)?;
        }
        Ok(change.commit_refusal().await?)
    }

    /// True if the refusal was counted and needs no event of its own.
    fn tally(&self, cause: RefusalCause, is_attempt: bool) -> bool {
        let (limit, tenant, now) =
            (self.settings().audit.refusals_per_minute, self.log().tenant(), self.now());
        let Some(from) = self.origin.client.ip.filter(|_| limit > 0).map(Network::of_client) else {
            return false;
        };
        if self.meters().add(tenant, Measure::RefusalsOf(from), now) <= limit {
            return false;
        }
        let mut all = self.commands.0.tallies.waiting.lock();
        let (tallies, key) = (all.entry(tenant.clone()).or_default(), (from, cause, is_attempt));
        if tallies.len() >= MAX_TALLIES && !tallies.contains_key(&key) {
            return false;
        }
        tallies.entry(key).or_insert((0, now)).0 += 1;
        true
    }
}

impl Commands {
    /// A count is taken off only once its event is committed.
    pub(crate) async fn record_tallies(&self) -> Result<(), Failure> {
        let _alone = self.0.tallies.recording.lock().await;
        let waiting = self.0.tallies.waiting.lock().clone();
        for (id, tallies) in waiting {
            let Some(tenant) = self.tenant(&id, Freshness::ForAudit).await? else { continue };
            let mut change = tenant.log.change(&Self::system_origin(), self.now()).await?;
            for (&(from, cause, are_attempts), &(count, since)) in &tallies {
                let counted = Fact::from(RefusalsCounted { cause, count, are_attempts, since });
                change.note(None, counted.with_personal(Personal::of_network(from)))?;
            }
            change.commit().await?;

            let mut all = self.0.tallies.waiting.lock();
            all.entry(id).or_default().retain(|key, (count, since)| {
                if let Some((recorded, _)) = tallies.get(key) {
                    (*count, *since) = (count.saturating_sub(*recorded), self.now());
                }
                *count > 0
            });
            all.retain(|_, tallies| !tallies.is_empty());
        }
        Ok(())
    }
}
