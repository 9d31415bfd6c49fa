//! When a captcha is required.

use serde::Serialize;
use utoipa::ToSchema;

use super::ProvenAccount;
use crate::{
    Client, TenantId, Time,
    event::Purpose,
    screening::risk::{Risk, RiskLevel},
    settings::{CaptchaMode, CaptchaSettings, Provider, ProviderType},
};

/// What a client needs in order to show the widget.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct CaptchaDemand {
    pub provider: ProviderType,
    pub alias: String,
    /// Null for the built-in captcha.
    pub site_key: Option<String>,
    /// What to give the widget as its action.
    pub action: Purpose,
    /// Where the widget's challenge comes from, for `altcha` and `geetestv3`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub challenge_url: Option<String>,
}

impl CaptchaDemand {
    pub fn new(provider: &Provider, tenant: &TenantId, action: Purpose) -> Self {
        let kind = provider.kind;
        let alias = provider.alias();
        let query = match kind {
            ProviderType::Altcha => Some(String::new()),
            ProviderType::GeetestV3 => Some(format!("?alias={alias}")),
            _ => None,
        };
        Self {
            provider: kind,
            alias: alias.to_owned(),
            site_key: provider.site_key.clone(),
            action,
            challenge_url: query
                .map(|query| format!("/v1/tenants/{tenant}/captcha/challenge{query}")),
        }
    }
}

/// The rule for one request, with everything but the account's failures already applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CaptchaRule {
    Never,
    Always,
    AboveFailures(u32),
}

/// What is known about a request, apart from its account's failures.
#[derive(Clone, Copy)]
pub struct Circumstances<'a> {
    pub client: &'a Client,
    /// Its address is on the tenant's allow list.
    pub allowed: bool,
    pub known_device: bool,
    /// None if assessment is off or unavailable.
    pub risk: Option<&'a Risk>,
}

impl CaptchaRule {
    pub fn new(mode: CaptchaMode, settings: &CaptchaSettings, request: Circumstances<'_>) -> Self {
        let Circumstances { client, allowed, known_device, risk } = request;
        let listed = |ip| settings.ip_allowlist.iter().any(|network| network.contains(ip));
        if !settings.enabled || allowed || client.ip.is_some_and(listed) {
            return Self::Never;
        }
        let reaches = |level| risk.is_none_or(|risk| risk.reaches(level));
        let asks = match mode {
            CaptchaMode::Never => false,
            CaptchaMode::Always | CaptchaMode::RiskLevelLow => true,
            CaptchaMode::RiskLevelMedium => reaches(RiskLevel::Medium),
            CaptchaMode::RiskLevelHigh => reaches(RiskLevel::High),
            CaptchaMode::Adaptive if known_device => false,
            CaptchaMode::Adaptive
                if client.is_bot
                    || settings.force
                    || risk.is_some() && reaches(RiskLevel::High) =>
            {
                true
            }
            CaptchaMode::Adaptive => return Self::AboveFailures(settings.max_failed_attempts),
        };
        if asks { Self::Always } else { Self::Never }
    }

    /// After a right first credential, failures no longer count, and an old unverified address does.
    pub fn demands_of_owner(
        self,
        settings: &CaptchaSettings,
        account: ProvenAccount,
        now: Time,
    ) -> bool {
        let limit = account.unverified_since.zip(settings.unverified_email_after);
        self.demands(0)
            || self != Self::Never && limit.is_some_and(|(since, age)| now > since + age)
    }

    pub fn demands(self, failures: u32) -> bool {
        match self {
            Self::Never => false,
            Self::Always => true,
            Self::AboveFailures(limit) => failures > limit,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(change: impl FnOnce(&mut CaptchaSettings), is_bot: bool) -> CaptchaRule {
        let mut settings = CaptchaSettings::default();
        change(&mut settings);
        let client = Client { ip: "203.0.113.7".parse().ok(), is_bot, ..Client::default() };
        CaptchaRule::new(
            settings.mode,
            &settings,
            Circumstances { client: &client, allowed: false, known_device: false, risk: None },
        )
    }

    #[test]
    fn by_default_the_third_try_needs_a_captcha() {
        let demands = [0, 1, 2].map(|failures| rule(|_| {}, false).demands(failures));
        assert_eq!(demands, [false, false, true]);
    }

    #[test]
    fn a_bot_mark_or_force_makes_adaptive_ask_at_once() {
        assert_eq!(rule(|_| {}, true), CaptchaRule::Always);
        assert_eq!(rule(|it| it.force = true, false), CaptchaRule::Always);
        assert_eq!(rule(|it| it.mode = CaptchaMode::Never, true), CaptchaRule::Never);
    }

    #[test]
    fn the_switch_and_the_allow_list_override_the_mode() {
        assert_eq!(rule(|it| it.enabled = false, true), CaptchaRule::Never);
        let office = vec!["203.0.113.0/24".parse().unwrap()];
        assert_eq!(rule(|it| it.ip_allowlist = office, true), CaptchaRule::Never);
    }
}
