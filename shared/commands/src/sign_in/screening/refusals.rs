//! Recording refusals. A flood from one address is only counted, so that it cannot fill the disk.

use std::collections::HashMap;

use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{
    Identifier, Network, TenantId, Time,
    account::Account,
    event::{
        Event, Fact, FlowRefused, LoginAttempted, Method, Personal, Purpose, RefusalCause,
        RefusalsCounted, RequestRefused,
    },
    screening::{RecordedRefusal, risk::Risk},
};
use gatebook_store::Stream;
use parking_lot::Mutex;

use super::{Screener, address_checks, meters::Measure};
use crate::{Call, Commands, Failure};

/// Past this many counts in a tenant, refusals are recorded one by one again.
const MAX_COUNTS: usize = 10_000;

/// What a request came for, as far as the event of its refusal says.
#[derive(Clone, Copy, Default)]
pub(crate) struct RequestSummary<'a> {
    pub(crate) purpose: Option<Purpose>,
    /// The kind of credential that the request brought.
    pub(crate) method: Option<Method>,
    pub(crate) identifier: Option<&'a Identifier>,
}

/// Refusals that have been answered and not yet recorded.
#[derive(Default)]
pub(super) struct RefusalCounts {
    waiting: Mutex<HashMap<TenantId, HashMap<Flood, Count>>>,
    recording: tokio::sync::Mutex<()>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Flood {
    from: Network,
    cause: RefusalCause,
    are_attempts: bool,
}

#[derive(Clone, Copy)]
struct Count {
    count: u32,
    since: Time,
}

impl RequestSummary<'_> {
    pub(crate) fn of(purpose: Purpose, method: Option<Method>) -> Self {
        Self { purpose: Some(purpose), method, identifier: None }
    }

    pub(crate) fn refused(self, cause: RefusalCause, risk: Option<Risk>) -> Fact {
        match (self.purpose, self.method.zip(cause.outcome())) {
            (Some(flow), Some((method, outcome))) => {
                LoginAttempted { risk, ..LoginAttempted::new(flow, method, outcome) }.into()
            }
            (Some(flow), None) => FlowRefused { flow, cause, risk }.into(),
            (None, _) => RequestRefused { cause }.into(),
        }
    }
}

/// Records or counts a refusal, and returns what to answer.
pub(crate) async fn record(
    call: &Call,
    account: Option<&Stream<Account>>,
    name: Option<&Identifier>,
    event: Fact,
    refused: RecordedRefusal,
) -> Failure {
    if refused.cause == RefusalCause::IpBlocked {
        address_checks::refund_request(call);
    }
    if count(call, refused.cause, matches!(event.event, Event::LoginAttempted(_))) {
        return refused.refusal.into();
    }
    let events = [event].into_iter().chain(refused.details).collect();
    commit(call, account, name, events).await.err().unwrap_or(refused.refusal.into())
}

/// Commits the events of a refusal, which change no state.
pub(crate) async fn commit(
    call: &Call,
    account: Option<&Stream<Account>>,
    name: Option<&Identifier>,
    events: Vec<Fact>,
) -> Result<(), Failure> {
    let mut change = call.change().await?;
    for mut event in events {
        event.personal.identifier = name.cloned();
        change.note(account, event)?;
    }
    Ok(change.commit_refusal().await?)
}

/// True if the refusal was counted and needs no event of its own.
fn count(call: &Call, cause: RefusalCause, are_attempts: bool) -> bool {
    let Screener { meters, refusals, .. } = Screener::of(call);
    let limit = call.settings().audit.refusals_per_minute;
    let Some(from) = call.origin.client.ip.filter(|_| limit > 0).map(Network::of_client) else {
        return false;
    };
    if meters.add(call.log().tenant(), Measure::RefusalsOf(from), call.now()) <= limit {
        return false;
    }
    let mut waiting = refusals.waiting.lock();
    let counts = waiting.entry(call.log().tenant().clone()).or_default();
    let flood = Flood { from, cause, are_attempts };
    if counts.len() >= MAX_COUNTS && !counts.contains_key(&flood) {
        return false;
    }
    counts.entry(flood).or_insert(Count { count: 0, since: call.now() }).count += 1;
    true
}

/// Records the refusals that were only counted. A count is taken off only once its event is committed.
pub(crate) async fn record_counts(commands: &Commands) -> Result<(), Failure> {
    let RefusalCounts { waiting, recording } = &commands.0.screener.refusals;
    let _alone = recording.lock().await;
    let to_record = waiting.lock().clone();
    for (id, recorded) in to_record {
        let Some(tenant) = commands.tenant(&id, Freshness::ForAudit).await? else { continue };
        let mut change = tenant.log.change(&system_origin(), commands.now()).await?;
        for (&Flood { from, cause, are_attempts }, &Count { count, since }) in &recorded {
            let counted = Fact::from(RefusalsCounted { cause, count, are_attempts, since });
            change.note(None, counted.with_personal(Personal::of_network(from)))?;
        }
        change.commit().await?;

        let mut waiting = waiting.lock();
        waiting.entry(id).or_default().retain(|flood, left| {
            if let Some(done) = recorded.get(flood) {
                *left =
                    Count { count: left.count.saturating_sub(done.count), since: commands.now() };
            }
            left.count > 0
        });
        waiting.retain(|_, counts| !counts.is_empty());
    }
    Ok(())
}
