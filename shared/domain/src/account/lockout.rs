//! The lockout policy.
//!
//! - An account has one counter for each kind of secret. So has a name that no account uses.
//! - A known device has counters of its own for passwords and mailed codes, in place of the account's.
//! - The failure that brings a counter to `threshold` locks it for `duration`. Each further lock
//!   lasts twice as long as the one before, up to `max_duration`.
//! - When a lock runs out, the failures start again from zero.
//! - A success clears its own counter. So does `window` without a failure or a lock.
//!
//! Events carry the whole counter, not a step, so a later change of settings cannot alter the past.

use serde::{Deserialize, Serialize};

use crate::{
    DeviceId, Time,
    event::{CounterReading, Event, Method},
    settings::LockoutSettings,
    vocabulary::vocabulary,
};

vocabulary! {
    /// The kind of secret that a lockout counter guards.
    CounterKind {
        Password = "password",
        SecondFactor = "second_factor",
        MailedCode = "mailed_code",
    }
}

impl CounterKind {
    /// Whether a known device has a counter of this kind in place of the account's.
    pub fn is_per_device(self) -> bool {
        match self {
            Self::Password | Self::MailedCode => true,
            Self::SecondFactor => false,
        }
    }
}

impl Method {
    /// A passkey has none. It cannot be guessed, and a counter would only let strangers lock it.
    pub fn counter(self) -> Option<CounterKind> {
        match self {
            Self::Password => Some(CounterKind::Password),
            Self::Totp | Self::BackupCode => Some(CounterKind::SecondFactor),
            Self::EmailOtp => Some(CounterKind::MailedCode),
            Self::Passkey => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    pub failed_attempts: u32,
    pub locks: u32,
    pub locked_until: Option<Time>,
    pub forget_at: Option<Time>,
}

impl Counter {
    /// The counter once time has done its work. `locked_until` is then set only while locked.
    #[must_use]
    pub fn at(self, now: Time) -> Self {
        if self.forget_at.is_some_and(|time| time <= now) {
            Self::default()
        } else if self.locked_until.is_some_and(|time| time <= now) {
            Self { failed_attempts: 0, locked_until: None, ..self }
        } else {
            self
        }
    }

    /// Tries left before the lock. At least one, in case the threshold was lowered meanwhile.
    pub fn allowance(self, settings: &LockoutSettings) -> u32 {
        match self.locked_until {
            Some(_) => 0,
            None => settings.threshold.saturating_sub(self.failed_attempts).max(1),
        }
    }

    /// The failures, with those behind locks that have run out. The counter must not be locked.
    pub fn failures_in_all(self, settings: &LockoutSettings) -> u32 {
        self.failed_attempts.saturating_add(self.locks.saturating_mul(settings.threshold))
    }

    /// The counter after one more failure. It must not be locked now.
    #[must_use]
    pub fn after_failure(self, settings: &LockoutSettings, now: Time) -> Self {
        let failed_attempts = self.failed_attempts + 1;
        if failed_attempts < settings.threshold {
            return Self { failed_attempts, forget_at: Some(now + settings.window), ..self };
        }
        let doubled = settings.duration.saturating_mul(2_u32.saturating_pow(self.locks));
        let until = now + doubled.min(settings.max_duration.max(settings.duration));
        Self {
            failed_attempts,
            locks: self.locks.saturating_add(1),
            locked_until: Some(until),
            forget_at: Some(until + settings.window),
        }
    }

    pub fn reading(self, kind: CounterKind, device_id: Option<DeviceId>) -> CounterReading {
        let Self { failed_attempts, locks, forget_at, .. } = self;
        CounterReading { kind, device_id, failed_attempts, locks, forget_at }
    }
}

/// The account's own counters that an event sets. Live decisions and the read model both go by this.
pub fn counters_set_by(event: &Event) -> Vec<(CounterKind, Counter)> {
    let cleared = |kind: &CounterKind| (*kind, Counter::default());
    match (event, counter_in(event)) {
        (_, Some((reading, counter))) if reading.device_id.is_none() => {
            vec![(reading.kind, counter)]
        }
        (Event::UserUnlocked(_), _) => CounterKind::ALL.iter().map(cleared).collect(),
        (Event::AccountRecovered(_), _) => vec![cleared(&CounterKind::Password)],
        (Event::MfaReset(_), _) => vec![cleared(&CounterKind::SecondFactor)],
        _ => Vec::new(),
    }
}

/// The counter that an event carries, be it the account's or a device's.
pub(crate) fn counter_in(event: &Event) -> Option<(&CounterReading, Counter)> {
    let (reading, locked_until) = match event {
        Event::LoginAttempted(data) => (data.counter.as_ref()?, None),
        Event::LockoutTriggered(data) => (&data.counter, Some(data.locked_until)),
        _ => return None,
    };
    let CounterReading { failed_attempts, locks, forget_at, .. } = *reading;
    Some((reading, Counter { failed_attempts, locks, locked_until, forget_at }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noon;

    fn fail(mut counter: Counter, times: u32, now: Time) -> Counter {
        for _ in 0..times {
            counter = counter.at(now).after_failure(&LockoutSettings::default(), now);
        }
        counter
    }

    #[test]
    fn the_fifth_failure_locks_and_the_lock_runs_out() {
        assert_eq!(fail(Counter::default(), 4, noon()).locked_until, None);
        let locked = fail(Counter::default(), 5, noon());
        assert_eq!(locked.at(noon() + 899).locked_until, Some(noon() + 900));
        let after = locked.at(noon() + 900);
        assert_eq!((after.locked_until, after.failed_attempts), (None, 0));
    }

    #[test]
    fn each_further_lock_doubles_up_to_the_limit() {
        let (mut counter, mut now, mut lengths) = (Counter::default(), noon(), Vec::new());
        for _ in 0..40 {
            counter = fail(counter, 5, now);
            let until = counter.locked_until.unwrap();
            lengths.push(now.seconds_until(until));
            now = until;
        }
        assert_eq!(lengths[..8], [900, 1800, 3600, 7200, 14400, 28800, 57600, 86400]);
        assert_eq!(lengths[39], 86400);
    }

    #[test]
    fn a_quiet_window_forgets_failures_and_locks() {
        let counter = fail(Counter::default(), 4, noon());
        assert_eq!(counter.at(noon() + 86399).failed_attempts, 4);
        assert_eq!(counter.at(noon() + 86400), Counter::default());
        let locked = fail(Counter::default(), 5, noon());
        assert_eq!(locked.at(noon() + 86400).locks, 1);
        assert_eq!(locked.at(noon() + 900 + 86400), Counter::default());
    }
}
