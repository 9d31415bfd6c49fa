//! Replaying recorded attempts under other settings.
//!
//! Two worlds of counters and address records move side by side: one under the settings that were
//! in force, one under the proposed ones. Each attempt is screened in both. Where they agree, what
//! was recorded stands. So what a replay cannot reproduce, such as the order of parallel requests,
//! is counted as unexplained and not passed off as an effect of the proposal.

mod attempt;
mod report;
#[cfg(test)]
mod tests;
mod world;

use std::collections::HashMap;

use self::{
    attempt::{RecordedAttempt, Verdict},
    world::{Owner, World},
};
use crate::{
    Identifier, Position, Seconds, UserId,
    event::{Event, LoginAttempted, Outcome, Recorded, RefusalCause},
    screening::{ProvenAccount, address::BLOCK_MEMORY},
    settings::Settings,
    tenant::address_rules::AddressRules,
};

pub use self::report::{OutcomeChange, Report, not_replayed};

const PRUNE_EVERY: Position = 50_000;

/// The rules as of the event that is being replayed.
pub struct Policies {
    pub actual: Settings,
    pub proposed: Settings,
    pub addresses: AddressRules,
}

impl Policies {
    pub fn need_accounts(&self) -> bool {
        [&self.actual, &self.proposed].iter().any(|it| it.captcha.unverified_email_after.is_some())
    }
}

#[derive(Default)]
pub struct Backtest {
    actual: World,
    /// This world starts as a copy of the actual one, at the first event of the range.
    proposed: Option<World>,
    /// Each name's user, for refusals that were given before the name was looked up.
    users: HashMap<Identifier, UserId>,
    pub report: Report,
}

/// How long before a range an event can still bear on a decision in it.
pub fn memory(settings: &Settings) -> Seconds {
    let Settings { lockout, ip_blocking, .. } = settings;
    let of_address = ip_blocking.window + ip_blocking.duration + BLOCK_MEMORY;
    of_address.max(lockout.duration.max(lockout.max_duration) + lockout.window)
}

impl Backtest {
    /// Takes events in order. Those that are not `in_range` only set the scene.
    ///
    /// `account` is the event's user as they then were. It matters only if [`Policies::need_accounts`].
    pub fn replay(
        &mut self,
        recorded: Recorded<'_>,
        account: ProvenAccount,
        policies: &Policies,
        in_range: bool,
    ) {
        if in_range && self.proposed.is_none() {
            self.proposed = Some(self.actual.clone());
        }
        let owner = self.owner(recorded);
        if let Event::LoginAttempted(data) = recorded.event {
            self.attempt(
                &RecordedAttempt::new(recorded, data, owner.clone(), &policies.addresses, account),
                policies,
                in_range,
            );
        } else {
            self.actual.follow(recorded, owner.as_ref(), &policies.actual, &policies.addresses);
            if let Some(proposed) = &mut self.proposed {
                proposed.follow(recorded, owner.as_ref(), &policies.proposed, &policies.addresses);
            }
            if in_range {
                self.count_other(recorded.event, policies);
            }
        }
        self.actual.take_reading(recorded.event, owner);
        if recorded.position % PRUNE_EVERY == 0 {
            self.proposed
                .iter_mut()
                .chain([&mut self.actual])
                .for_each(|it| it.prune(recorded.time));
        }
    }

    fn attempt(&mut self, attempt: &RecordedAttempt<'_>, policies: &Policies, in_range: bool) {
        let recorded = attempt.recorded_verdict();
        let actual = &policies.actual;
        let baseline = self.actual.screen(attempt, actual, actual);
        self.actual.settle(attempt, recorded, actual);
        let Some(world) = &mut self.proposed else { return };
        let mut attempt = attempt.clone();
        attempt.device.take_if(|device| world.never_issued(*device));
        let attempt = &attempt;
        let proposed = world.screen(attempt, &policies.proposed, actual);
        let verdict = if proposed == baseline || !in_range { recorded } else { proposed };
        world.settle(attempt, verdict, &policies.proposed);
        if !in_range {
            return;
        }
        let report = &mut self.report;
        let is_readable = attempt.event.personal.is_some();
        report.attempts += 1;
        report.unknown.unreadable += u64::from(!is_readable);
        report.unknown.unexplained += u64::from(is_readable && baseline != recorded);
        let is_at_stake =
            verdict != recorded || policies.proposed.risk_assessment != actual.risk_assessment;
        report.unknown.risk_not_recorded +=
            u64::from(is_at_stake && attempt.lacks_risk(&policies.proposed));
        if verdict != recorded {
            report.add(attempt, verdict);
        }
    }

    fn count_other(&mut self, event: &Event, Policies { actual, proposed, .. }: &Policies) {
        match event {
            Event::RefusalsCounted(data) if data.are_attempts => {
                self.report.unknown.only_counted += u64::from(data.count)
            }
            Event::FlowRefused(data) if data.cause.outcome().is_some() => {
                self.report.unknown.without_credential += 1
            }
            Event::UserRegistered(_) | Event::CodeRequested(_)
                if screens_otherwise(actual, proposed) =>
            {
                self.report.unknown.without_credential += 1
            }
            Event::SessionStarted(data)
                if data.aal == 1 && proposed.mfa.required && !actual.mfa.required =>
            {
                self.report.sign_ins.would_enrol += 1;
            }
            _ => {}
        }
    }

    fn owner(&mut self, Recorded { user_id, stream, personal, .. }: Recorded<'_>) -> Option<Owner> {
        match (user_id, personal.and_then(|it| it.identifier.as_ref())) {
            (Some(user), name) => {
                self.users.extend(name.map(|name| (name.clone(), user)));
                Some(Owner::Stream(user.0))
            }
            (None, Some(name)) => Some(match self.users.get(name) {
                Some(user) if stream.is_none() => Owner::Stream(user.0),
                _ => {
                    self.users.remove(name);
                    Owner::Name(name.clone())
                }
            }),
            (None, None) => stream.map(Owner::Stream),
        }
    }
}

/// Whether a request that brings no credential could fare differently.
fn screens_otherwise(a: &Settings, b: &Settings) -> bool {
    (&a.captcha, &a.risk_assessment, &a.ip_blocking, &a.rate_limit)
        != (&b.captcha, &b.risk_assessment, &b.ip_blocking, &b.rate_limit)
}

impl LoginAttempted {
    /// Whether the credential was looked at and found wanting.
    fn is_failure(&self) -> bool {
        use Outcome::*;
        matches!(self.outcome, WrongSecret | UnknownIdentifier | Disabled | Abandoned)
    }
}

impl Verdict {
    fn outcome(self, attempt: &RecordedAttempt<'_>) -> Option<Outcome> {
        match self {
            Self::Refused(cause) => RefusalCause::outcome(cause),
            Self::Evaluated if attempt.is_right() => Some(Outcome::Accepted),
            Self::Evaluated if attempt.has_no_account() => Some(Outcome::UnknownIdentifier),
            Self::Evaluated => None,
        }
    }
}
