//! The checks that a request must pass before its credential is looked at.
//!
//! In order: a block on its address, the rate limit, the account's lock, risk, captcha. Live requests
//! and backtests both call the functions here, and differ only in where they get the facts from.

pub mod address;
pub mod captcha;
pub mod provider_health;
pub mod rate_limit;
pub mod risk;

use self::{
    address::AddressRecord,
    captcha::{CaptchaRule, Circumstances},
    risk::{Risk, Signals},
};
use crate::{
    Client, Refusal, Seconds, Time,
    account::{Account, lockout::Counter},
    event::{Fact, Purpose, RefusalCause},
    settings::{CaptchaMode, Settings},
    sign_in::flow::Guard,
};

/// A refusal that goes into the log, although no credential was accepted or counted as wrong.
#[derive(Clone, Debug, PartialEq)]
pub struct RecordedRefusal {
    pub cause: RefusalCause,
    pub refusal: Refusal,
    /// Further events that explain the refusal, such as a captcha provider's errors.
    pub details: Vec<Fact>,
}

/// A block on the client's address, by an admin or automatic.
#[derive(Clone, Copy)]
pub struct Block {
    pub until: Option<Time>,
}

/// What is known about a request when it is screened.
pub struct Situation<'a> {
    pub settings: &'a Settings,
    pub purpose: Purpose,
    pub guard: Guard<'a>,
    pub client: &'a Client,
    /// Whether the client's address is on the tenant's allow list.
    pub is_on_allow_list: bool,
    pub is_known_device: bool,
    /// Whether the request brings the first credential of a sign-in, or comes before that. For any
    /// other request, risk can demand a captcha but never refuses.
    pub is_first: bool,
    /// Set once the first credential has been found right.
    pub proven: Option<ProvenAccount>,
    pub counter: Counter,
    pub address: Option<&'a AddressRecord>,
    /// The node's counts of traffic and the account's habits. Failures come from `counter` and `address`.
    pub signals: Signals,
    pub provider_risk: &'a ProviderRisk,
    pub has_passed_captcha: bool,
}

/// What may be used only after a right first credential, since it would show that the account exists.
#[derive(Clone, Copy, Default)]
pub struct ProvenAccount {
    /// When the account was registered, if its email address is still not verified.
    pub unverified_since: Option<Time>,
}

/// The answer of the guard's outside risk provider.
#[derive(Clone)]
pub enum ProviderRisk {
    NotAsked,
    Assessed(Risk),
    /// The provider is down or badly set up.
    Unavailable,
}

#[derive(Debug, PartialEq)]
pub enum Decision {
    Allow,
    Refuse(RecordedRefusal),
    /// Screen the request again once the provider has answered.
    AskRiskProvider,
    /// Screen the request again if its captcha token is good.
    CheckCaptcha,
}

pub struct Assessment {
    pub decision: Decision,
    pub risk: Option<Risk>,
    pub captcha_rule: CaptchaRule,
}

/// The checks that need only the client's address. A blocked request uses none of the rate limit.
///
/// `take_request` fails with the seconds to wait.
pub fn check_address(
    block: Option<Block>,
    take_request: impl FnOnce() -> Result<(), Seconds>,
    now: Time,
) -> Result<(), RecordedRefusal> {
    if let Some(block) = block {
        return Err(block.refusal(now));
    }
    take_request().map_err(|retry_after| {
        RecordedRefusal::new(RefusalCause::RateLimited, Refusal::RateLimited { retry_after })
    })
}

impl Situation<'_> {
    /// The checks that follow [`check_address`].
    pub fn assess(&self, now: Time) -> Assessment {
        let risk = self.risk(now);
        let captcha_rule = self.captcha_rule(risk.as_ref());
        let decision = self.decide(risk.as_ref(), captcha_rule, now);
        Assessment { decision, risk, captcha_rule }
    }

    fn decide(&self, risk: Option<&Risk>, captcha_rule: CaptchaRule, now: Time) -> Decision {
        let is_stranger = !self.is_known_device && !self.is_on_allow_list;
        let can_be_blocked =
            is_stranger && self.settings.ip_blocking.enabled && self.proven.is_none();
        if let Some(block) = self.address.and_then(|it| it.block_in_force(now))
            && can_be_blocked
        {
            return Decision::Refuse(block.refusal(now));
        }
        if let Some(until) = self.counter.locked_until {
            let locked = Refusal::AccountLocked { retry_after: now.seconds_until(until).max(1) };
            return Decision::Refuse(RecordedRefusal::new(RefusalCause::Locked, locked));
        }
        if self.guard.provider_to_ask().is_some()
            && matches!(self.provider_risk, ProviderRisk::NotAsked)
        {
            return Decision::AskRiskProvider;
        }
        if self.is_first && is_stranger && risk.is_some_and(Risk::blocks) {
            return Decision::Refuse(RecordedRefusal::new(
                RefusalCause::RiskBlocked,
                Refusal::RiskBlocked,
            ));
        }
        let needs_captcha = match self.proven {
            Some(account) => captcha_rule.demands_of_owner(&self.settings.captcha, account, now),
            None => captcha_rule.demands(self.counter.failed_attempts),
        };
        if needs_captcha && !self.has_passed_captcha {
            Decision::CheckCaptcha
        } else {
            Decision::Allow
        }
    }

    /// The built-in factors stand in for a provider that has not answered.
    fn risk(&self, now: Time) -> Option<Risk> {
        if !self.guard.assesses {
            return None;
        }
        if let ProviderRisk::Assessed(risk) = self.provider_risk {
            return Some(risk.clone());
        }
        let signals = Signals {
            account_failures: self.counter.failed_attempts,
            address_failures: self.address.map_or(0, |it| it.failures(now)),
            address_failed_names: self.address.map_or(0, |it| it.failed_names(now)),
            address_was_blocked: self.address.is_some_and(|it| it.was_blocked_lately(now)),
            history: self.signals.history.filter(|_| self.proven.is_some() || !self.is_first),
            ..self.signals
        };
        Some(risk::assess(&signals, &self.settings.risk_assessment))
    }

    fn captcha_rule(&self, risk: Option<&Risk>) -> CaptchaRule {
        // A mode that goes by a provider's level must always ask while there is no such level.
        let lacks_level = matches!(self.provider_risk, ProviderRisk::Unavailable)
            && self.guard.mode != CaptchaMode::Adaptive;
        let request = Circumstances {
            client: self.client,
            allowed: self.is_on_allow_list,
            known_device: self.is_known_device,
            risk: risk.filter(|_| !lacks_level),
        };
        let rule = CaptchaRule::new(self.guard.mode, &self.settings.captcha, request);
        // Only a login goes by the account's failures.
        if self.purpose == Purpose::Login || rule.demands(0) { rule } else { CaptchaRule::Never }
    }
}

impl ProvenAccount {
    pub fn of(account: &Account) -> Self {
        let is_unverified =
            !account.disabled && account.names.email.is_some() && !account.email_verified;
        Self { unverified_since: account.registered_at.filter(|_| is_unverified) }
    }
}

impl Block {
    pub fn refusal(self, now: Time) -> RecordedRefusal {
        let retry_after = self.until.map(|until| now.seconds_until(until));
        RecordedRefusal::new(RefusalCause::IpBlocked, Refusal::IpBlocked(retry_after))
    }
}

impl RecordedRefusal {
    pub fn new(cause: RefusalCause, refusal: Refusal) -> Self {
        Self { cause, refusal, details: Vec::new() }
    }

    pub fn captcha_unavailable() -> Self {
        Self::new(RefusalCause::CaptchaUnavailable, Refusal::CaptchaUnavailable(None))
    }
}
