//! One recorded attempt, and what a world would have said to it.

use super::{
    Recorded,
    world::{Owner, World},
};
use crate::{
    Client, DeviceId, Network,
    account::Account,
    event::{LoginAttempted, Method, Outcome, Purpose, RefusalCause},
    screening::{
        Barrier, Situation,
        captcha::Circumstances,
        risk::{self, FactorType, Risk, Signals},
    },
    settings::{CaptchaMode, Identification, Settings},
    sign_in::flow::{Choice, FlowKind, Guard, Plan},
    tenant::address_rules::{AddressList, AddressRules},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Refused(RefusalCause),
    /// The credential is looked at, and nothing stands in the way if it is right.
    Evaluated,
}

#[derive(Clone)]
pub(super) struct RecordedAttempt<'a> {
    pub(super) event: Recorded<'a>,
    pub(super) data: &'a LoginAttempted,
    pub(super) owner: Option<Owner>,
    pub(super) device: Option<DeviceId>,
    client: Client,
    allowed: bool,
    /// By an admin.
    barred: bool,
}

impl<'a> RecordedAttempt<'a> {
    pub(super) fn new(
        event: Recorded<'a>,
        data: &'a LoginAttempted,
        owner: Option<Owner>,
        rules: &AddressRules,
    ) -> Self {
        let client = Client {
            ip: event.personal.and_then(|it| it.ip),
            is_bot: event.personal.is_some_and(|it| it.is_bot),
            ..Client::default()
        };
        let is_on =
            |list| client.ip.is_some_and(|ip| rules.covering(list, ip, event.time).is_some());
        let (allowed, barred) = (is_on(AddressList::Allowed), is_on(AddressList::Blocks));
        Self {
            event,
            data,
            owner,
            device: data.device_id,
            client,
            allowed,
            barred: barred && !allowed,
        }
    }

    pub(super) fn recorded_verdict(&self) -> Verdict {
        let cause = RefusalCause::ALL.iter().find(|it| it.outcome() == Some(self.data.outcome));
        cause.map_or(Verdict::Evaluated, |cause| Verdict::Refused(*cause))
    }

    /// An assessment draws on the account's history only after a right credential.
    pub(super) fn is_right(&self) -> bool {
        self.data.outcome == Outcome::Accepted
            || self.is_first() && self.signals().history.is_some()
    }

    pub(super) fn has_no_account(&self) -> bool {
        self.event.user_id.is_none()
            && !matches!(self.data.outcome, Outcome::IpBlocked | Outcome::RateLimited)
    }

    pub(super) fn lacks_risk(&self, settings: &Settings) -> bool {
        self.data.risk.is_none() && self.guard(settings).assesses
    }

    /// The address that its requests count against.
    pub(super) fn address(&self) -> Option<Network> {
        self.client.ip.filter(|_| !self.allowed).map(Network::of_client)
    }

    /// An automatic block spares a session, and a session's slips do not count towards one.
    pub(super) fn is_signed_out(&self) -> bool {
        self.kind().is_some_and(|kind| kind != FlowKind::Reauth)
            || self.data.flow == Purpose::DemoLogin
    }

    /// Not so for a code that confirms something new, or for a demo account's password.
    pub(super) fn passes_gate(&self) -> bool {
        use Purpose::*;
        let LoginAttempted { flow, method, counter, .. } = self.data;
        let was_not_counted =
            self.data.is_failure() && method.counter().is_some() && counter.is_none();
        !(matches!(flow, Signup | Promote | ChangeEmail | DemoLogin) || was_not_counted)
    }

    pub(super) fn is_first(&self) -> bool {
        self.is_signed_out() && self.data.method.is_primary() && !self.data.later_step
    }

    fn kind(&self) -> Option<FlowKind> {
        let kind =
            FlowKind::ALL.iter().copied().find(|kind| Purpose::from(*kind) == self.data.flow);
        kind.map(|kind| if kind == FlowKind::SignupLogin { FlowKind::Login } else { kind })
    }

    fn signals(&self) -> Signals {
        self.data.risk.as_ref().map(Signals::recorded).unwrap_or_default()
    }

    /// The branch's own guard or, before a first credential, that of the name. A mailed code's
    /// captcha stands before the mail.
    fn guard<'s>(&self, settings: &'s Settings) -> Guard<'s> {
        let plan = self.kind().filter(|_| self.data.method != Method::EmailOtp).and_then(|kind| {
            let name = Plan::choose(settings, kind, self.data.flow_name.as_deref(), true);
            Plan::of(
                settings,
                kind,
                name.or_else(|_| Plan::choose(settings, kind, None, true)).ok()?.as_deref(),
            )
        });
        let branches = plan.iter().flat_map(|plan| &plan.steps).flat_map(|step| &step.branches);
        let branch = |choice| branches.clone().find(|branch| branch.choice == choice);
        let how = match self.event.personal.map(|it| it.identifier.as_ref()) {
            Some(Some(name)) if !name.is_email() => Identification::Username,
            _ => Identification::Email,
        };
        let own = branch(Choice::Credential(self.data.method));
        let named = branch(Choice::Name(how)).or(branch(Choice::Name(Identification::Passkey)));
        let inherits = self.is_first() && !own.is_some_and(|it| it.has_own_guard());
        named.filter(|_| inherits).or(own).map_or(Guard::open(settings), |branch| branch.guard)
    }
}

impl World {
    /// `actual` is what was in force when the attempt was made.
    pub(super) fn screen(
        &mut self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        actual: &Settings,
    ) -> Verdict {
        if attempt.barred {
            return Verdict::Refused(RefusalCause::IpBlocked);
        }
        // A blocked request costs no allowance, unless the record shows that the limit came first.
        let cause = match self.barrier(attempt, settings) {
            Some(Barrier::AddressBlocked { .. })
                if attempt.data.outcome != Outcome::RateLimited =>
            {
                RefusalCause::IpBlocked
            }
            _ if self.is_limited(attempt, settings, actual) => RefusalCause::RateLimited,
            Some(Barrier::AddressBlocked { .. }) => RefusalCause::IpBlocked,
            _ if !attempt.passes_gate() => return Verdict::Evaluated,
            Some(Barrier::Locked { .. }) => RefusalCause::Locked,
            Some(Barrier::RiskBlocked) => RefusalCause::RiskBlocked,
            Some(Barrier::Captcha) => match attempt.data.outcome {
                Outcome::CaptchaFailed => RefusalCause::CaptchaFailed,
                Outcome::CaptchaUnavailable => RefusalCause::CaptchaUnavailable,
                _ => RefusalCause::CaptchaRequired,
            },
            None => return Verdict::Evaluated,
        };
        Verdict::Refused(cause)
    }

    /// The limit counts requests that leave no event too, so the record decides wherever it can.
    fn is_limited(
        &mut self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        actual: &Settings,
    ) -> bool {
        let limit =
            |it: &Settings| if it.rate_limit.enabled { it.rate_limit.per_minute } else { u32::MAX };
        let was_limited = attempt.data.outcome == Outcome::RateLimited;
        if limit(settings) == limit(actual) {
            return was_limited;
        }
        let Some(address) = attempt.address().filter(|_| settings.rate_limit.enabled) else {
            return false;
        };
        let is_over = self.allowance(address).take(limit(settings), attempt.event.time).is_err();
        if limit(settings) < limit(actual) {
            was_limited || is_over
        } else {
            was_limited && is_over
        }
    }

    /// A right first credential is screened twice, as it is live: as a stranger's, then as the owner's.
    fn barrier(&self, attempt: &RecordedAttempt<'_>, settings: &Settings) -> Option<Barrier> {
        let owner = Account::default();
        let is_owner = attempt.is_first() && attempt.is_right();
        let looks = [None].into_iter().chain(is_owner.then_some(Some(&owner)));
        looks
            .filter_map(|owner| self.look(attempt, settings, owner))
            .find(|barrier| *barrier != Barrier::Captcha || attempt.data.captcha.is_none())
    }

    fn look(
        &self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        owner: Option<&Account>,
    ) -> Option<Barrier> {
        let (guard, now, counter) =
            (attempt.guard(settings), attempt.event.time, self.counter(attempt));
        let address =
            attempt.address().filter(|_| attempt.is_signed_out()).and_then(|it| self.address(it));
        let recorded = attempt.signals();
        let signals = Signals {
            account_failures: counter.failed_attempts,
            address_failures: address.map_or(0, |it| it.failures(now)),
            address_failed_names: address.map_or(0, |it| it.failed_names(now)),
            address_was_blocked: address.is_some_and(|it| it.was_blocked_lately(now)),
            history: recorded.history.filter(|_| owner.is_some() || !attempt.is_first()),
            ..recorded
        };
        let outside = outside_risk(attempt, &guard, settings);
        let lacks_level = guard.risk_provider.is_some()
            && outside.is_none()
            && guard.mode != CaptchaMode::Adaptive;
        let risk = guard
            .assesses
            .then(|| outside.unwrap_or_else(|| risk::assess(&signals, &settings.risk_assessment)));
        let situation = Situation {
            settings,
            purpose: attempt.kind().map_or(attempt.data.flow, Purpose::from),
            mode: guard.mode,
            request: Circumstances {
                client: &attempt.client,
                allowed: attempt.allowed,
                known_device: attempt.device.is_some(),
                risk: risk.as_ref(),
            },
            first: attempt.is_first(),
            owner,
            blocked_until: address.and_then(|it| it.blocked_until(now)),
            counter,
            lacks_level,
        };
        situation.barrier(now)
    }
}

/// What a provider said at the time, under the bounds of these settings. No provider is asked again.
fn outside_risk(
    attempt: &RecordedAttempt<'_>,
    guard: &Guard<'_>,
    settings: &Settings,
) -> Option<Risk> {
    let factor =
        attempt.data.risk.as_ref()?.factors.iter().find(|it| it.kind == FactorType::Provider)?;
    Some(risk::from_provider(
        Some(1.0 - factor.score),
        guard.risk_provider?,
        &settings.risk_assessment,
    ))
}
