//! Limits the guesses from one address that a node evaluates at once, so that parallel guesses do not
//! all get in before the first has been counted.

use gatebook_domain::{
    Actor, Identifier, Network, TenantId, Time,
    event::{Fact, IpBlocked, Personal, Purpose},
    screening::address::{AddressRecord, Mistake},
};
use tokio::sync::{Mutex, Notify};

use super::Screener;
use crate::{
    Call, Failure,
    concurrency::in_use::{InUse, Use},
    failure::until_committed,
};

pub(crate) type Throttles = InUse<(TenantId, Network), Shared>;

/// One request's share in the state of its address.
pub(crate) struct AddressThrottle {
    network: Network,
    shared: Use<(TenantId, Network), Shared>,
}

#[derive(Default)]
pub(crate) struct Shared {
    state: parking_lot::Mutex<State>,
    /// Held by the guess that is next.
    next: Mutex<()>,
    /// Held from loading the record to committing it.
    counting: Mutex<()>,
    freed: Notify,
}

#[derive(Default)]
struct State {
    record: Option<AddressRecord>,
    /// Tells whether a record that was loaded is older than the one here.
    commits: u64,
    guesses: u32,
}

/// The right to have one guess evaluated. It is kept until a failure has been counted.
pub(crate) struct GuessPermit<'a>(&'a Shared);

impl AddressThrottle {
    pub(super) async fn join(call: &Call, network: Network) -> Result<Self, Failure> {
        let shared =
            Screener::of(call).throttles.join((call.log().tenant().clone(), network), usize::MAX);
        let shared = shared.ok_or(Failure::Overloaded)?;
        let commits = shared.state.lock().commits;
        let record = call.log().load_address(network).await?.value;
        let mut state = shared.state.lock();
        if state.commits == commits {
            state.record = Some(record);
        }
        drop(state);
        Ok(Self { network, shared })
    }

    pub(crate) fn record(&self) -> AddressRecord {
        self.shared.state.lock().record.clone().unwrap_or_else(|| AddressRecord::new(self.network))
    }

    /// None while the guesses under way could still use up the address's failures.
    pub(crate) fn try_permit(&self, threshold: u32, now: Time) -> Option<GuessPermit<'_>> {
        let mut state = self.shared.state.lock();
        let (failures, is_blocked) = state
            .record
            .as_ref()
            .map_or((0, false), |it| (it.failures(now), it.block_in_force(now).is_some()));
        // A blocked address's guesses are let through, to be refused.
        (is_blocked || state.guesses < threshold.saturating_sub(failures).max(1)).then(|| {
            state.guesses += 1;
            GuessPermit(&self.shared)
        })
    }

    pub(crate) async fn permit(&self, threshold: u32, now: Time) -> GuessPermit<'_> {
        let _next = self.shared.next.lock().await;
        loop {
            let freed = self.shared.freed.notified();
            match self.try_permit(threshold, now) {
                Some(permit) => return permit,
                None => freed.await,
            }
        }
    }
}

impl Drop for GuessPermit<'_> {
    fn drop(&mut self) {
        self.0.state.lock().guesses -= 1;
        self.0.freed.notify_waiters();
    }
}

/// Counts a failure against the client's address, for all nodes, and blocks it at the threshold.
pub(super) async fn count_failure(call: &Call, name: Option<&Identifier>) -> Result<(), Failure> {
    let Some(AddressThrottle { network, shared }) = call.throttle.as_deref() else { return Ok(()) };
    let name = name.map(|name| call.log().keys().identifier_tag(name).as_u128() as u16);
    let _counting = shared.counting.lock().await;
    let record = until_committed(|| async {
        let mut record = call.log().load_address(*network).await?;
        let mut change = call.change().await?;
        if let Some(block) =
            record.value.count_failure(name, &call.settings().ip_blocking, change.now())
        {
            change.origin.actor = Actor::System;
            let blocked =
                IpBlocked { automatic: true, rule_id: None, expires_at: Some(block.until) };
            change
                .note_policy(&Fact::from(blocked).with_personal(Personal::of_network(*network)))?;
        }
        change.save(&mut record)?;
        change.commit().await?;
        Ok(record.value)
    })
    .await?;
    let mut state = shared.state.lock();
    state.record = Some(record);
    state.commits += 1;
    Ok(())
}

/// Counts the mistake of a request that does not go through the gate, and so has no known device.
pub(crate) async fn count_mistake(
    call: &Call,
    mistake: Mistake,
    purpose: Purpose,
    name: Option<&Identifier>,
) -> Result<(), Failure> {
    if mistake.counts_against_address(purpose, false) {
        count_failure(call, name).await
    } else {
        Ok(())
    }
}
