//! One node's counts of recent traffic. They are kept in memory, under keyed hashes, in tables of
//! a fixed size. A flood of new keys pushes out the idle ones.

use std::hash::{BuildHasher, Hash, RandomState};

use gatebook_domain::{
    Identifier, Network, Seconds, TenantId, Time, UserId,
    recent::Recent,
    screening::{Block, rate_limit::Allowance},
};
use parking_lot::Mutex;

/// Fills a hash table of 65,536 buckets. All the tables together stay under 12 MiB.
const CAPACITY: usize = 57_000;
const MINUTE: Seconds = 60;
/// An address adds at most this many names to the tenant's failures. More are its own problem.
const NAMES_PER_ADDRESS: u32 = 3;

#[derive(Clone, Copy, Hash)]
pub(crate) enum Measure<'a> {
    AttemptsFrom(Network),
    AttemptsAt(&'a Identifier),
    RefusalsOf(Network),
    /// 1 while the name counts among the tenant's failed names.
    Failing(&'a Identifier),
    FailedNamesFrom(Network),
    FailedNames,
    Succeeding(&'a Identifier),
    SuccessesFrom(Network),
    Successes,
}

/// Each bucket has a rate limit of its own, since an automatic block stops only `Flows`.
#[derive(Clone, Copy, Hash)]
pub(crate) enum RateBucket {
    Flows,
    Challenges,
    /// Changes to their own accounts by users who are signed in.
    Accounts,
    /// What a user can still revoke once `Accounts` is used up. Neither a neighbour nor a thief elsewhere can take it.
    Revocations(UserId),
}

/// A count over a sliding window, estimated from the current period and the one before.
#[derive(Clone, Copy, Default)]
struct Meter {
    start: u32,
    current: u32,
    previous: u32,
}

pub(crate) struct Meters {
    hasher: RandomState,
    meters: Mutex<Recent<u64, Meter>>,
    allowances: Mutex<Recent<u64, Allowance>>,
    /// When an address's automatic block ends, and the tenant's version when that was learnt.
    blocks: Mutex<Recent<u64, (Time, i64)>>,
}

impl Measure<'_> {
    fn window(self) -> Seconds {
        match self {
            Self::AttemptsFrom(_) | Self::AttemptsAt(_) | Self::RefusalsOf(_) => MINUTE,
            _ => 5 * MINUTE,
        }
    }
}

impl Meter {
    fn at(self, now: u32, window: Seconds) -> Self {
        match now.saturating_sub(self.start) / window {
            0 => self,
            1 => Self { start: self.start + window, current: 0, previous: self.current },
            _ => Self { start: now, current: 0, previous: 0 },
        }
    }

    fn count(self, now: u32, window: Seconds) -> u32 {
        let Self { start, current, previous } = self.at(now, window);
        let overlap = u64::from(window - now.saturating_sub(start));
        current.saturating_add((u64::from(previous) * overlap).div_ceil(window.into()) as u32)
    }
}

impl Default for Meters {
    fn default() -> Self {
        Self {
            hasher: RandomState::new(),
            meters: Mutex::new(Recent::new(CAPACITY)),
            allowances: Mutex::new(Recent::new(CAPACITY)),
            blocks: Mutex::new(Recent::new(CAPACITY)),
        }
    }
}

impl Meters {
    pub(crate) fn count(&self, tenant: &TenantId, measure: Measure<'_>, now: Time) -> u32 {
        let key = self.hasher.hash_one((tenant, measure));
        self.meters
            .lock()
            .get(&key)
            .map_or(0, |meter| meter.count(now.unix() as u32, measure.window()))
    }

    /// Returns the count with this one in it.
    pub(crate) fn add(&self, tenant: &TenantId, measure: Measure<'_>, now: Time) -> u32 {
        self.change(tenant, measure, now, |meter| meter.current = meter.current.saturating_add(1))
    }

    /// Guesses at one name or from one address add little, so only guessing that is spread over
    /// both makes the whole tenant look attacked.
    pub(crate) fn failed(
        &self,
        tenant: &TenantId,
        name: &Identifier,
        from: Option<Network>,
        now: Time,
    ) {
        self.add_name(
            tenant,
            Measure::Failing(name),
            from.map(Measure::FailedNamesFrom),
            Measure::FailedNames,
            now,
        );
    }

    /// Successes are capped like failures, so that a guesser's own account cannot drown out their failures.
    /// A failure that the right password follows was a typo, and is taken back.
    pub(crate) fn succeeded(
        &self,
        tenant: &TenantId,
        name: &Identifier,
        from: Option<Network>,
        now: Time,
    ) {
        self.add_name(
            tenant,
            Measure::Succeeding(name),
            from.map(Measure::SuccessesFrom),
            Measure::Successes,
            now,
        );
        if self.count(tenant, Measure::Failing(name), now) > 0 {
            self.change(tenant, Measure::Failing(name), now, |meter| {
                (meter.current, meter.previous) = (0, 0)
            });
            self.change(tenant, Measure::FailedNames, now, |meter| match meter.current {
                0 => meter.previous = meter.previous.saturating_sub(1),
                _ => meter.current -= 1,
            });
        }
    }

    /// Fails with the seconds to wait.
    pub(crate) fn take_request(
        &self,
        tenant: &TenantId,
        from: Network,
        bucket: RateBucket,
        per_minute: u32,
        now: Time,
    ) -> Result<(), Seconds> {
        let key = self.hasher.hash_one((tenant, from, bucket, per_minute));
        self.allowances.lock().entry(key).take(per_minute, now)
    }

    pub(crate) fn give_request_back(
        &self,
        tenant: &TenantId,
        from: Network,
        bucket: RateBucket,
        per_minute: u32,
    ) {
        let key = self.hasher.hash_one((tenant, from, bucket, per_minute));
        self.allowances.lock().entry(key).give_back(per_minute);
    }

    /// Lifting a block moves the tenant's version on, which voids what is remembered here.
    pub(crate) fn known_block(
        &self,
        tenant: &TenantId,
        version: i64,
        from: Network,
        now: Time,
    ) -> Option<Block> {
        let known = self.blocks.lock().get(&self.hasher.hash_one((tenant, from))).copied();
        known
            .filter(|(until, learnt_at)| now < *until && *learnt_at == version)
            .map(|(until, _)| Block { until: Some(until) })
    }

    pub(crate) fn remember_block(
        &self,
        tenant: &TenantId,
        version: i64,
        from: Network,
        block: Block,
    ) {
        *self.blocks.lock().entry(self.hasher.hash_one((tenant, from))) =
            (block.until.unwrap_or_default(), version);
    }

    fn add_name(
        &self,
        tenant: &TenantId,
        name: Measure<'_>,
        from: Option<Measure<'_>>,
        total: Measure<'_>,
        now: Time,
    ) {
        if self.count(tenant, name, now) == 0
            && from.is_none_or(|from| self.add(tenant, from, now) <= NAMES_PER_ADDRESS)
        {
            self.add(tenant, name, now);
            self.add(tenant, total, now);
        }
    }

    fn change(
        &self,
        tenant: &TenantId,
        measure: Measure<'_>,
        now: Time,
        change: impl FnOnce(&mut Meter),
    ) -> u32 {
        let key = self.hasher.hash_one((tenant, measure));
        let now = now.unix() as u32;
        let mut meters = self.meters.lock();
        let meter = meters.entry(key);
        *meter = meter.at(now, measure.window());
        change(meter);
        meter.count(now, measure.window())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_addresses_pushes_out_the_idle_ones_from_every_table() {
        let (meters, tenant, now) = (Meters::default(), TenantId::system(), Time::default());
        let address =
            |number: usize| Network::of_client(std::net::Ipv4Addr::from(number as u32).into());
        for from in (0..=2 * CAPACITY).map(address) {
            meters.add(&tenant, Measure::AttemptsFrom(from), now);
            meters.take_request(&tenant, from, RateBucket::Flows, 1, now).unwrap();
            meters.remember_block(&tenant, 0, from, Block { until: Some(now + 1) });
        }
        for (from, is_kept) in [(address(2 * CAPACITY), true), (address(0), false)] {
            assert_eq!(meters.count(&tenant, Measure::AttemptsFrom(from), now) == 1, is_kept);
            assert_eq!(
                meters.take_request(&tenant, from, RateBucket::Flows, 1, now).is_err(),
                is_kept
            );
            assert_eq!(meters.known_block(&tenant, 0, from, now).is_some(), is_kept);
        }
    }
}
