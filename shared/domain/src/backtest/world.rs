//! The state that decisions go by, as one set of settings would have left it.

use std::{
    collections::{HashMap, HashSet},
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
};

use uuid::Uuid;

use super::{
    Recorded,
    attempt::{RecordedAttempt, Verdict},
};
use crate::{
    DeviceId, Identifier, Network, Time,
    account::lockout::{Counter, CounterKind, counter_in, counters_set_by},
    event::{Event, Outcome, RefusalCause},
    screening::{
        address::{AddressRecord, Mistake},
        rate_limit::Allowance,
    },
    settings::Settings,
    tenant::address_rules::AddressRules,
};

/// Whose counters an attempt goes by.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Owner {
    Stream(Uuid),
    Name(Identifier),
}

type Counters = HashMap<(CounterKind, Option<DeviceId>), Counter>;

#[derive(Clone, Default)]
pub(super) struct World {
    counters: HashMap<Owner, Counters>,
    addresses: HashMap<Network, AddressRecord>,
    allowances: HashMap<Network, Allowance>,
    /// The users whose last sign-in would have been refused.
    shut_out: HashSet<Owner>,
    /// The devices that such sign-ins made known.
    never_issued: HashSet<DeviceId>,
}

impl World {
    pub(super) fn counter(&self, attempt: &RecordedAttempt<'_>) -> Counter {
        let found = || self.counters.get(attempt.owner.as_ref()?)?.get(&counter_of(attempt)?);
        found().copied().unwrap_or_default().at(attempt.event.time)
    }

    pub(super) fn address(&self, network: Network) -> Option<&AddressRecord> {
        self.addresses.get(&network)
    }

    pub(super) fn never_issued(&self, device: DeviceId) -> bool {
        self.never_issued.contains(&device)
    }

    pub(super) fn allowance(&mut self, network: Network) -> &mut Allowance {
        self.allowances.entry(network).or_default()
    }

    /// A credential that was never looked at is taken to be wrong. Someone whose credential was
    /// accepted is taken to solve a captcha that they now meet.
    pub(super) fn settle(
        &mut self,
        attempt: &RecordedAttempt<'_>,
        verdict: Verdict,
        settings: &Settings,
    ) {
        let now = attempt.event.time;
        let gets_in = match verdict {
            Verdict::Evaluated => attempt.is_right(),
            Verdict::Refused(cause) => {
                cause == RefusalCause::CaptchaRequired && attempt.data.outcome == Outcome::Accepted
            }
        };
        match attempt.owner.as_ref().filter(|_| attempt.is_first()) {
            Some(owner) if gets_in => {
                self.shut_out.remove(owner);
                attempt.data.device_id.map(|device| self.never_issued.remove(&device));
            }
            Some(owner) if attempt.data.outcome == Outcome::Accepted => {
                _ = self.shut_out.insert(owner.clone())
            }
            _ => {}
        }
        let fails = verdict == Verdict::Evaluated && !gets_in;
        if let Some((owner, key)) = attempt.owner.clone().zip(counter_of(attempt))
            && (gets_in || fails)
            && attempt.passes_gate()
        {
            let counter = self.counters.entry(owner).or_default().entry(key).or_default();
            *counter = match counter.at(now) {
                _ if gets_in => Counter::default(),
                locked if locked.locked_until.is_some() => locked,
                open => open.after_failure(&settings.lockout, now),
            };
        }
        let counts =
            |it: Mistake| it.counts_against_address(attempt.data.flow, attempt.device.is_some());
        if attempt.mistake(verdict).is_some_and(counts) {
            self.count_failure(attempt.address, attempt.event, settings);
        }
    }

    /// For an event that is not an attempt, and would have happened under any settings.
    pub(super) fn follow(
        &mut self,
        recorded: Recorded<'_>,
        owner: Option<&Owner>,
        settings: &Settings,
        rules: &AddressRules,
    ) {
        let counters = owner.and_then(|owner| self.counters.get_mut(owner));
        match (recorded.event, counters) {
            (Event::UserUnlocked(_), Some(counters)) => counters.clear(),
            (event, Some(counters)) if counter_in(event).is_none() => {
                counters.extend(
                    counters_set_by(event).into_iter().map(|(kind, it)| ((kind, None), it)),
                );
            }
            _ => {}
        }
        match (recorded.event, recorded.personal) {
            (Event::DeviceRemembered(data), _)
                if owner.is_some_and(|it| self.shut_out.contains(it)) =>
            {
                self.never_issued.insert(data.device_id);
            }
            (Event::IpUnblocked(_), Some(personal)) => {
                drop(personal.ip_address.map(|it| self.addresses.remove(&it)))
            }
            (Event::FlowRefused(data), Some(personal))
                if data.cause == RefusalCause::CaptchaFailed
                    && Mistake::BadCaptcha.counts_against_address(data.flow, false) =>
            {
                self.count_failure(
                    rules.counted_address(personal.ip, recorded.time),
                    recorded,
                    settings,
                );
            }
            _ => {}
        }
    }

    /// For the world as it really was: events carry the whole counter.
    pub(super) fn take_reading(&mut self, event: &Event, owner: Option<Owner>) {
        if let Some(((reading, counter), owner)) = counter_in(event).zip(owner) {
            self.counters
                .entry(owner)
                .or_default()
                .insert((reading.kind, reading.device_id), counter);
        }
    }

    pub(super) fn prune(&mut self, now: Time) {
        self.counters
            .retain(|_, counters| counters.values().any(|it| it.at(now) != Counter::default()));
        self.addresses.retain(|_, record| now < record.forget_at());
        self.allowances.retain(|_, allowance| !allowance.is_whole(now));
    }

    fn count_failure(
        &mut self,
        address: Option<Network>,
        recorded: Recorded<'_>,
        settings: &Settings,
    ) {
        let Some(network) = address.filter(|_| AddressRecord::is_kept(settings)) else { return };
        let name = recorded.personal.and_then(|it| it.identifier.as_ref());
        let name =
            name.map(|name| BuildHasherDefault::<DefaultHasher>::new().hash_one(name) as u16);
        let record = self.addresses.entry(network).or_insert_with(|| AddressRecord::new(network));
        record.count_failure(name, &settings.ip_blocking, recorded.time);
    }
}

fn counter_of(attempt: &RecordedAttempt<'_>) -> Option<(CounterKind, Option<DeviceId>)> {
    let kind = attempt.data.method.counter()?;
    Some((kind, attempt.device.filter(|_| kind.is_per_device())))
}
