//! Risk scoring.
//!
//! Each factor scores from 0 to 1. Its score times its weight, at most 1, is how likely it alone
//! makes it that the request is hostile, and the request is safe only if it is safe by all of them:
//! `risk = 1 - Π(1 - weight × score)`. So no factor can hide another, and weak ones add up slowly.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    Client, Time,
    account::Account,
    settings::{Provider, RiskSettings},
    vocabulary::vocabulary,
};

vocabulary! {
    RiskLevel {
        Low = "low",
        Medium = "medium",
        High = "high",
    }
}

vocabulary! {
    RiskAction {
        Allow = "allow",
        RequireCaptcha = "require_captcha",
        Block = "block",
    }
}

vocabulary! {
    FactorType {
        FailedAttempts = "failed_attempts",
        IpReputation = "ip_reputation",
        Velocity = "velocity",
        NewCountry = "new_country",
        NewDevice = "new_device",
        TimeOfDay = "time_of_day",
        Provider = "provider",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Risk {
    /// From 0, safe, to 1.
    pub risk_score: f64,
    pub level: RiskLevel,
    pub action: RiskAction,
    /// The action was recorded and not taken.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub monitor_only: bool,
    pub factors: Vec<Factor>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Factor {
    #[serde(rename = "type")]
    pub kind: FactorType,
    /// Before its weight.
    pub score: f64,
    /// The counts behind a score that is not 0.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub because: BTreeMap<String, u32>,
}

/// What is known about a request. It is the same for a real name and an unknown one, but for `history`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signals {
    pub account_failures: u32,
    pub address_failures: u32,
    /// The names that those failures were spread over.
    pub address_failed_names: u32,
    /// The reputation lists that hold the address.
    pub address_lists: u32,
    pub address_was_blocked: bool,
    /// Attempts from the address, and at the account, in the last minute.
    pub address_attempts: u32,
    pub account_attempts: u32,
    /// In the last five minutes: names that failed and have not got in since, and sign-ins.
    pub tenant_failed_names: u32,
    pub tenant_successes: u32,
    /// Only once the first credential is right, since it would show that the account exists.
    pub history: Option<History>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub new_country: bool,
    pub new_device: bool,
    pub unusual_hour: bool,
}

/// Busy is not hostile: an office and a load test are busy too. Volume alone stops at this score.
const VOLUME_ALONE: f64 = 0.5;

pub fn assess(signals: &Signals, settings: &RiskSettings) -> Risk {
    let mut factors = vec![failed_attempts(signals), ip_reputation(signals), velocity(signals)];
    if let Some(History { new_country, new_device, unusual_hour }) = signals.history {
        let flags = [
            (FactorType::NewCountry, new_country),
            (FactorType::NewDevice, new_device),
            (FactorType::TimeOfDay, unusual_hour),
        ];
        factors.extend(
            flags.map(|(kind, is_set)| Factor::new(kind, f64::from(u8::from(is_set)), &[])),
        );
    }
    let mut risk = Risk::of_factors(factors, settings);
    // Others can raise the tenant-wide rate, so it may cost a user a captcha but never the way in.
    if risk.action == RiskAction::Block && signals.tenant_failed_names > 0 {
        let own = assess(&Signals { tenant_failed_names: 0, ..*signals }, settings);
        risk.action = own.action.max(RiskAction::RequireCaptcha);
    }
    risk
}

/// The risk from an outside provider's score, where 1 is human. A missing or rejected token has none.
pub fn from_provider(
    human_score: Option<f64>,
    provider: &Provider,
    settings: &RiskSettings,
) -> Risk {
    let factor = Factor::new(FactorType::Provider, 1.0 - human_score.unwrap_or(0.0), &[]);
    let bounds = provider.risk_level.unwrap_or_default();
    let medium = bounds.medium_if_gte.unwrap_or(settings.thresholds.medium);
    let level = level(factor.score, medium, bounds.high_if_gte.unwrap_or(settings.thresholds.high));
    let action =
        if level == RiskLevel::High { RiskAction::RequireCaptcha } else { RiskAction::Allow };
    Risk {
        risk_score: factor.score,
        level,
        action,
        monitor_only: settings.monitor_only,
        factors: vec![factor],
    }
}

impl Risk {
    fn of_factors(factors: Vec<Factor>, settings: &RiskSettings) -> Self {
        let safe_by =
            |factor: &Factor| 1.0 - (settings.weights.of(factor.kind) * factor.score).min(1.0);
        let risk_score = rounded(1.0 - factors.iter().map(safe_by).product::<f64>());
        let level = level(risk_score, settings.thresholds.medium, settings.thresholds.high);
        let action = match level {
            _ if risk_score >= settings.thresholds.block => RiskAction::Block,
            RiskLevel::High => RiskAction::RequireCaptcha,
            _ => RiskAction::Allow,
        };
        Self { risk_score, level, action, monitor_only: settings.monitor_only, factors }
    }

    /// Whether to act as if it were at this level or above.
    pub fn reaches(&self, level: RiskLevel) -> bool {
        !self.monitor_only && (self.level >= level || self.action == RiskAction::Block)
    }

    pub fn blocks(&self) -> bool {
        !self.monitor_only && self.action == RiskAction::Block
    }
}

impl History {
    pub fn of(account: &Account, client: &Client, is_known_device: bool, now: Time) -> Self {
        Self {
            new_country: account.habits.is_new_country(client.country.as_deref()),
            new_device: !is_known_device,
            unusual_hour: account.habits.is_unusual_hour(now),
        }
    }
}

impl Signals {
    /// What a recorded assessment shows of them. A count that added nothing to it comes back as 0.
    pub fn recorded(risk: &Risk) -> Self {
        let count =
            |name| risk.factors.iter().find_map(|it| it.because.get(name)).copied().unwrap_or(0);
        let flag = |kind| risk.factors.iter().find(|it| it.kind == kind).map(|it| it.score > 0.0);
        Self {
            account_failures: count("account_failures"),
            address_failures: count("address_failures"),
            address_failed_names: count("address_failed_names"),
            address_lists: count("address_lists"),
            address_was_blocked: count("address_was_blocked") > 0,
            address_attempts: count("address_attempts"),
            account_attempts: count("account_attempts"),
            tenant_failed_names: count("tenant_failed_names"),
            tenant_successes: count("tenant_successes"),
            history: flag(FactorType::NewDevice).map(|new_device| History {
                new_country: flag(FactorType::NewCountry) == Some(true),
                new_device,
                unusual_hour: flag(FactorType::TimeOfDay) == Some(true),
            }),
        }
    }
}

impl Factor {
    fn new(kind: FactorType, score: f64, counts: &[(&str, u32)]) -> Self {
        let counts = counts.iter().filter(|(_, count)| *count > 0 && score > 0.0);
        Self {
            kind,
            score: rounded(score),
            because: counts.map(|(name, count)| ((*name).to_owned(), *count)).collect(),
        }
    }
}

fn failed_attempts(it: &Signals) -> Factor {
    let score = ramp(it.account_failures, 0, 10).max(ramp(it.address_failures, 0, 15));
    Factor::new(
        FactorType::FailedAttempts,
        score,
        &[("account_failures", it.account_failures), ("address_failures", it.address_failures)],
    )
}

fn ip_reputation(it: &Signals) -> Factor {
    let was_blocked = u32::from(it.address_was_blocked);
    let score = ramp(it.address_lists, 0, 1).max(ramp(was_blocked, 0, 2));
    Factor::new(
        FactorType::IpReputation,
        score,
        &[("address_lists", it.address_lists), ("address_was_blocked", was_blocked)],
    )
}

fn velocity(it: &Signals) -> Factor {
    let volume =
        VOLUME_ALONE * ramp(it.address_attempts, 30, 240).max(ramp(it.account_attempts, 10, 100));
    let failed_percent = it.tenant_failed_names.saturating_mul(100)
        / it.tenant_failed_names.saturating_add(it.tenant_successes).max(1);
    let tenant_wide = ramp(it.tenant_failed_names, 10, 25) * ramp(failed_percent, 10, 30);
    let counts = [
        ("address_attempts", it.address_attempts),
        ("account_attempts", it.account_attempts),
        ("address_failed_names", it.address_failed_names),
        ("tenant_failed_names", it.tenant_failed_names),
        ("tenant_successes", it.tenant_successes),
    ];
    Factor::new(
        FactorType::Velocity,
        volume.max(ramp(it.address_failed_names, 3, 14)).max(tenant_wide),
        &counts,
    )
}

/// 0 up to `from`, 1 from `to`, and a straight line between.
fn ramp(count: u32, from: u32, to: u32) -> f64 {
    f64::from(count.clamp(from, to) - from) / f64::from(to - from)
}

fn level(score: f64, medium: f64, high: f64) -> RiskLevel {
    match score {
        _ if score >= high => RiskLevel::High,
        _ if score >= medium => RiskLevel::Medium,
        _ => RiskLevel::Low,
    }
}

/// The number that is compared with a threshold is the one that is shown.
fn rounded(score: f64) -> f64 {
    (score * 1000.0).round() / 1000.0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{RiskAction::*, *};
    use crate::testing::seeded;

    const STRANGE: Option<History> =
        Some(History { new_country: true, new_device: true, unusual_hour: true });

    #[test]
    fn ordinary_people_pass_and_guessing_does_not() {
        let none = Signals::default();
        for (story, signals, action) in [
            (
                "abroad at night on a new phone, after a typo",
                Signals { account_failures: 1, history: STRANGE, ..none },
                Allow,
            ),
            (
                "a busy office",
                Signals {
                    address_attempts: 500,
                    address_failures: 4,
                    address_failed_names: 4,
                    ..none
                },
                Allow,
            ),
            (
                "typos in a large tenant",
                Signals { tenant_failed_names: 300, tenant_successes: 9000, ..none },
                Allow,
            ),
            (
                "a Tor exit during an attack",
                Signals { address_lists: 1, tenant_failed_names: 99, ..none },
                RequireCaptcha,
            ),
            ("a Tor exit", Signals { address_lists: 1, history: STRANGE, ..none }, RequireCaptcha),
            (
                "guesses spread over everything",
                Signals { tenant_failed_names: 25, tenant_successes: 50, ..none },
                RequireCaptcha,
            ),
            (
                "a list of names from one address",
                Signals { address_failures: 15, address_failed_names: 15, ..none },
                Block,
            ),
        ] {
            assert_eq!(assess(&signals, &RiskSettings::default()).action, action, "{story}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn worse_signals_never_lower_the_score(counts in prop::array::uniform7(0..40_u32), more in 0..7_usize) {
            let score = |[account_failures, address_failures, address_failed_names, address_lists, address_attempts, account_attempts, tenant_failed_names]: [u32; 7]| {
                let signals = Signals { account_failures, address_failures, address_failed_names, address_lists, address_attempts, account_attempts, tenant_failed_names, tenant_successes: 60, ..Signals::default() };
                assess(&signals, &RiskSettings::default()).risk_score
            };
            let mut worse = counts;
            worse[more] += 1;
            prop_assert!(0.0 <= score(counts) && score(counts) <= score(worse) && score(worse) <= 1.0);
        }
    }
}
