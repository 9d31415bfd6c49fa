//! One node's requests from one address. They share its record, and take turns at guessing, so that
//! parallel guesses do not all get in before the first has been counted.

use gatebook_domain::{
    Actor, Identifier, Network, TenantId, Time,
    event::{Fact, IpBlocked, Personal},
    screening::address::AddressRecord,
};
use tokio::sync::{Mutex, Notify};

use crate::{
    Call, Failure,
    failure::until_committed,
    in_use::{InUse, Use},
};

pub(crate) type Presences = InUse<(TenantId, Network), Shared>;

pub(crate) struct Presence {
    network: Network,
    shared: Use<(TenantId, Network), Shared>,
}

#[derive(Default)]
pub(crate) struct Shared {
    state: parking_lot::Mutex<State>,
    /// Held by the guess that is next.
    front: Mutex<()>,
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
pub(crate) struct Turn<'a>(&'a Shared);

impl Presence {
    pub(super) async fn join(call: &Call, network: Network) -> Result<Self, Failure> {
        let shared =
            call.commands.0.presences.join((call.log().tenant().clone(), network), usize::MAX);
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
    pub(crate) fn try_turn(&self, threshold: u32, now: Time) -> Option<Turn<'_>> {
        let mut state = self.shared.state.lock();
        let (failures, is_blocked) = state
            .record
            .as_ref()
            .map_or((0, false), |it| (it.failures(now), it.blocked_until(now).is_some()));
        // A blocked address's guesses are let through, to be refused.
        (is_blocked || state.guesses < threshold.saturating_sub(failures).max(1)).then(|| {
            state.guesses += 1;
            Turn(&self.shared)
        })
    }

    pub(crate) async fn turn(&self, threshold: u32, now: Time) -> Turn<'_> {
        let _front = self.shared.front.lock().await;
        loop {
            let freed = self.shared.freed.notified();
            match self.try_turn(threshold, now) {
                Some(turn) => return turn,
                None => freed.await,
            }
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.state.lock().guesses -= 1;
        self.0.freed.notify_waiters();
    }
}

impl Call {
    /// Counts a failure against the client's address, for all nodes, and blocks it at the threshold.
    pub(crate) async fn count_against_address(
        &self,
        name: Option<&Identifier>,
    ) -> Result<(), Failure> {
        let Some(Presence { network, shared }) = self.presence.as_deref() else { return Ok(()) };
        let name = name.map(|name| self.log().keys().identifier_tag(name).as_u128() as u16);
        let _counting = shared.counting.lock().await;
        let record = until_committed(|| async {
            let mut record = self.log().load_address(*network).await?;
            let mut change = self.change().await?;
            if let Some(block) =
                record.value.count_failure(name, &self.settings().ip_blocking, change.now())
            {
                change.origin.actor = Actor::System;
                let blocked =
                    IpBlocked { automatic: true, rule_id: None, expires_at: Some(block.until) };
                change.note_policy(
                    &Fact::from(blocked).with_personal(Personal::of_network(*network)),
                )?;
            }
            change.save(&mut record)?;
            change.commit().await?;
            Ok(record.value)
        })
        .await?;
        let mut state = shared.state.lock();
        (state.record, state.commits) = (Some(record), state.commits + 1);
        Ok(())
    }
}
