use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::section;
use crate::{Network, Seconds, event::vocabulary, input::objects};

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

vocabulary! {
    ProviderType {
        Altcha = "altcha",
    }
}

section! {
    CaptchaSettings {
        /// The emergency switch: `false` overrides every other captcha setting.
        enabled: bool = true,
        /// `always` when providers are listed and no mode is.
        mode: CaptchaMode = CaptchaMode::Adaptive,
        fail_open: bool = false,
        /// Makes `adaptive` ask everyone.
        force: bool = false,
        /// `adaptive` asks once an account has more failures than this.
        max_failed_attempts: u32 = 1,
        unverified_email_after: Option<Seconds> = None,
        /// Addresses and ranges that never meet a captcha.
        ip_allowlist: Vec<Network> = Vec::new(),
        /// The first is used. With none listed, it is the built-in `altcha`.
        #[serde(deserialize_with = "objects")]
        providers: Vec<Provider> = Vec::new(),
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    #[serde(rename = "type")]
    pub kind: ProviderType,
    /// The name that other settings and events know it by. The type, if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
}

static BUILT_IN: Provider = Provider { kind: ProviderType::Altcha, alias: None };

impl Provider {
    pub fn alias(&self) -> &str {
        self.alias.as_deref().unwrap_or(self.kind.as_str())
    }
}

impl CaptchaSettings {
    pub fn first_provider(&self) -> &Provider {
        self.providers.first().unwrap_or(&BUILT_IN)
    }
}
