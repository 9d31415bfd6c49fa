use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Provider, ProviderType, section};
use crate::{Network, Seconds, input::objects, vocabulary::vocabulary};

vocabulary! {
    /// When a captcha is required.
    CaptchaMode {
        Never = "never",
        Always = "always",
        Adaptive = "adaptive",
        RiskLevelLow = "risk_level_low",
        RiskLevelMedium = "risk_level_medium",
        RiskLevelHigh = "risk_level_high",
    }
}

section! {
    CaptchaSettings {
        /// The emergency switch: `false` overrides every other captcha setting.
        enabled: bool = true => when_off,
        /// `always` when providers are listed and no mode is.
        mode: CaptchaMode = CaptchaMode::Adaptive => by_the_flows,
        /// Lets a request with a token through while the provider is down, and records that.
        fail_open: bool = false => when_on,
        /// Makes `adaptive` ask everyone.
        force: bool = false => when_off,
        /// `adaptive` asks once an account has more failures than this.
        max_failed_attempts: u32 = 1 => when_higher,
        /// `adaptive` asks once an account this old has an address that is not verified.
        unverified_email_after: Option<Seconds> = None => when_later,
        /// Addresses and ranges that never meet a captcha.
        ip_allowlist: Vec<Network> = Vec::new() => when_wider,
        /// The first is used. With none listed, it is the built-in `altcha`.
        #[serde(deserialize_with = "objects")]
        providers: Vec<Provider> = Vec::new() => when_a_captcha_accepts_more,
    }
}

impl CaptchaSettings {
    pub fn first_provider(&self) -> &Provider {
        self.providers.first().unwrap_or(&BUILT_IN)
    }

    /// The built-in captcha answers to `altcha` without being listed.
    pub fn provider(&self, alias: &str) -> Option<&Provider> {
        self.providers.iter().chain([&*BUILT_IN]).find(|provider| provider.alias() == alias)
    }

    pub fn fallback_of(&self, provider: &Provider) -> Option<&Provider> {
        self.provider(provider.fallback.as_deref()?)
    }
}

static BUILT_IN: LazyLock<Provider> = LazyLock::new(|| Provider::of_type(ProviderType::Altcha));
