//! What stands between a request and its credential being looked at. Live requests and backtests
//! both go by this.

pub mod address;
pub mod captcha;
pub mod provider_health;
pub mod rate_limit;
pub mod risk;

use self::{
    captcha::{CaptchaRule, Circumstances},
    risk::Risk,
};
use crate::{
    Time,
    account::{Account, lockout::Counter},
    event::Purpose,
    settings::{CaptchaMode, Settings},
};

/// In the order that they are met.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Barrier {
    AddressBlocked { until: Time },
    Locked { until: Time },
    RiskBlocked,
    Captcha,
}

#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub settings: &'a Settings,
    pub purpose: Purpose,
    pub mode: CaptchaMode,
    pub request: Circumstances<'a>,
    /// It brings the first credential, or comes before that. For anyone else, risk only sets the captcha.
    pub first: bool,
    /// The account, once its first credential has been found right.
    pub owner: Option<&'a Account>,
    /// The end of the address's automatic block.
    pub blocked_until: Option<Time>,
    pub counter: Counter,
    /// The mode goes by a provider's level and there is none, so it must always ask.
    pub lacks_level: bool,
}

impl Situation<'_> {
    pub fn barrier(&self, now: Time) -> Option<Barrier> {
        let is_stranger = !self.request.known_device && !self.request.allowed;
        let can_be_blocked =
            is_stranger && self.settings.ip_blocking.enabled && self.owner.is_none();
        if let Some(until) = self.blocked_until.filter(|_| can_be_blocked) {
            return Some(Barrier::AddressBlocked { until });
        }
        if let Some(until) = self.counter.locked_until {
            return Some(Barrier::Locked { until });
        }
        if self.first && is_stranger && self.request.risk.is_some_and(Risk::blocks) {
            return Some(Barrier::RiskBlocked);
        }
        let rule = self.captcha_rule();
        let demands = match self.owner {
            Some(owner) => {
                rule.demands(0) || rule.demands_of_owner(&self.settings.captcha, owner, now)
            }
            None => rule.demands(self.counter.failed_attempts),
        };
        demands.then_some(Barrier::Captcha)
    }

    /// Only a login goes by the account's failures.
    pub fn captcha_rule(&self) -> CaptchaRule {
        let request =
            Circumstances { risk: self.request.risk.filter(|_| !self.lacks_level), ..self.request };
        let rule = CaptchaRule::new(self.mode, &self.settings.captcha, request);
        if self.purpose == Purpose::Login || rule.demands(0) { rule } else { CaptchaRule::Never }
    }
}
