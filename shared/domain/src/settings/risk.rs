use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Provider, section};
use crate::{
    input::{object, objects},
    screening::risk::FactorType,
};

section! {
    RiskSettings {
        enabled: bool = true => when_off,
        /// Records each assessment, and acts on none.
        monitor_only: bool = false => when_on,
        #[serde(deserialize_with = "object")]
        thresholds: RiskThresholds = RiskThresholds::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        weights: RiskWeights = RiskWeights::default() => by_its_fields,
        /// The first, if there is one, assesses in place of the built-in factors.
        #[serde(deserialize_with = "objects")]
        providers: Vec<Provider> = Vec::new() => when_risk_is_judged_otherwise,
    }
}

section! {
    RiskThresholds {
        medium: f64 = 0.3 => when_higher,
        /// From here `adaptive` asks for a captcha.
        high: f64 = 0.6 => when_higher,
        /// Above 1, nothing is ever blocked.
        block: f64 = 0.8 => when_higher,
    }
}

section! {
    /// The risk that a factor gives by itself at its full score. 0 turns it off.
    RiskWeights {
        failed_attempts: f64 = 0.5 => when_lower,
        ip_reputation: f64 = 0.6 => when_lower,
        velocity: f64 = 0.6 => when_lower,
        new_country: f64 = 0.2 => when_lower,
        new_device: f64 = 0.15 => when_lower,
        time_of_day: f64 = 0.05 => when_lower,
    }
}

/// Bounds on an outside provider's risk, where 1 is a bot. The tenant's thresholds, if left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RiskBounds {
    pub medium_if_gte: Option<f64>,
    pub high_if_gte: Option<f64>,
}

impl RiskWeights {
    pub fn of(&self, factor: FactorType) -> f64 {
        match factor {
            FactorType::FailedAttempts => self.failed_attempts,
            FactorType::IpReputation => self.ip_reputation,
            FactorType::Velocity => self.velocity,
            FactorType::NewCountry => self.new_country,
            FactorType::NewDevice => self.new_device,
            FactorType::TimeOfDay => self.time_of_day,
            FactorType::Provider => 1.0,
        }
    }
}

impl RiskSettings {
    pub fn provider(&self, alias: &str) -> Option<&Provider> {
        self.providers.iter().find(|provider| provider.alias() == alias)
    }
}
