//! A tenant's settings. They have one shape, in the file and in the API. Times are in seconds.

mod alerts;
mod captcha;
mod changes;
mod document;
mod flow_faults;
mod flows;
mod layers;
mod patch;
mod provider;
mod provider_list;
mod risk;
mod validate;
mod web;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::{
    alerts::{AlertSettings, FeedSettings},
    captcha::{CaptchaMode, CaptchaSettings},
    changes::SettingChange,
    document::Document,
    flows::{FlowSettings, Identification, StepType, WrittenBranch, WrittenFlow, WrittenStep},
    layers::{Layer, Layers},
    patch::Patch,
    provider::{Provider, ProviderType, is_web_url},
    provider_list::{CAPTCHA, ProviderEntry, RISK, SECRET_FIELDS, alias_of},
    risk::{RiskBounds, RiskSettings},
    web::WebSettings,
};
use crate::{Seconds, input::object, vocabulary::vocabulary};

/// Declares a section of the settings, with each field's default beside it.
macro_rules! section {
    ($(#[$meta:meta])* $name:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $default:expr,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}
use section;

section! {
    /// A tenant's settings. Times are in seconds.
    Settings {
        #[serde(deserialize_with = "object")]
        registration: RegistrationSettings = RegistrationSettings::default(),
        #[serde(deserialize_with = "object")]
        guests: GuestSettings = GuestSettings::default(),
        #[serde(deserialize_with = "object")]
        password: PasswordSettings = PasswordSettings::default(),
        #[serde(deserialize_with = "object")]
        breach_check: BreachCheckSettings = BreachCheckSettings::default(),
        #[serde(deserialize_with = "object")]
        lockout: LockoutSettings = LockoutSettings::default(),
        #[serde(deserialize_with = "object")]
        session: SessionSettings = SessionSettings::default(),
        /// How long an unfinished sign-in can be continued.
        flow_lifetime: Seconds = 600,
        #[serde(deserialize_with = "object")]
        mfa: MfaSettings = MfaSettings::default(),
        #[serde(deserialize_with = "object")]
        passkeys: PasskeySettings = PasskeySettings::default(),
        #[serde(deserialize_with = "object")]
        captcha: CaptchaSettings = CaptchaSettings::default(),
        #[serde(deserialize_with = "object")]
        demo_login: DemoLoginSettings = DemoLoginSettings::default(),
        #[serde(deserialize_with = "object")]
        risk_assessment: RiskSettings = RiskSettings::default(),
        #[serde(deserialize_with = "object")]
        ip_blocking: IpBlockingSettings = IpBlockingSettings::default(),
        #[serde(deserialize_with = "object")]
        rate_limit: RateLimitSettings = RateLimitSettings::default(),
        #[serde(deserialize_with = "object")]
        audit: AuditSettings = AuditSettings::default(),
        #[serde(deserialize_with = "object")]
        alerts: AlertSettings = AlertSettings::default(),
        #[serde(deserialize_with = "object")]
        feed: FeedSettings = FeedSettings::default(),
        #[serde(deserialize_with = "object")]
        web: WebSettings = WebSettings::default(),
        #[serde(deserialize_with = "object")]
        authentication_flow: FlowSettings = FlowSettings::default(),
    }
}

section! {
    RegistrationSettings {
        /// Whether people can make their own accounts. An admin always can.
        enabled: bool = true,
        /// No account exists until the code that was mailed to its address is entered.
        verify_email: bool = false,
    }
}

section! {
    GuestSettings {
        enabled: bool = false,
    }
}

section! {
    PasswordSettings {
        /// In characters. NIST SP 800-63B asks for 15 where a password can be the only factor.
        min_length: u32 = 15,
    }
}

vocabulary! {
    BreachCheckMode {
        Off = "off",
        Warn = "warn",
        Block = "block",
    }
}

section! {
    BreachCheckSettings {
        mode: BreachCheckMode = BreachCheckMode::Off,
        url: String = "https://api.pwnedpasswords.com".to_owned(),
        /// The absolute path of a downloaded copy, as a file or a folder. It is used in place of `url`.
        file: Option<String> = None,
    }
}

section! {
    LockoutSettings {
        /// The number of wrong secrets that locks a counter.
        threshold: u32 = 5,
        /// The length of the first lock. Each further one is twice as long.
        duration: Seconds = 900,
        /// Where the doubling stops. A lock is never shorter than `duration`.
        max_duration: Seconds = 86_400,
        /// The quiet time after which failures and earlier locks are forgotten.
        window: Seconds = 86_400,
    }
}

section! {
    SessionSettings {
        lifetime: Seconds = 86_400,
        /// How long after signing in a user may change their password or factors.
        reauth_after: Seconds = 900,
    }
}

section! {
    MfaSettings {
        /// A user without a second factor must enrol one before getting a session.
        required: bool = false,
        /// The name that authenticator apps show. A change affects only new enrolments.
        issuer: String = "Gatebook".to_owned(),
        /// The number of wrong codes that ends a flow.
        totp_max_attempts: u32 = 5,
        /// The number of codes in a set.
        backup_codes: u32 = 10,
        /// A sign-in carries a warning when this many codes or fewer are left.
        low_backup_codes: u32 = 3,
    }
}

section! {
    PasskeySettings {
        /// The origins of the pages where users sign in. The node's `public_url`, if none is listed.
        origins: Vec<String> = Vec::new(),
        /// The domain that passkeys are bound to. The first origin's host, if left out.
        rp_id: Option<String> = None,
    }
}

section! {
    DemoLoginSettings {
        /// Set only by `ALLOW_DEMO_ACCOUNTS`.
        enabled: bool = false,
        /// Set only by `ALLOW_DEMO_ACCOUNTS_REASON`. Without it, demo login stays off.
        reason: Option<String> = None,
    }
}

impl DemoLoginSettings {
    pub fn is_on(&self) -> bool {
        self.enabled && self.reason.is_some()
    }
}

section! {
    IpBlockingSettings {
        enabled: bool = true,
        /// The number of failures within `window` that blocks an address for `duration`.
        threshold: u32 = 10,
        window: Seconds = 300,
        duration: Seconds = 3600,
    }
}

section! {
    RateLimitSettings {
        enabled: bool = true,
        /// For each address, on each node.
        per_minute: u32 = 120,
    }
}

section! {
    AuditSettings {
        /// Past this, an address's refusals are counted and not recorded one by one. 0 records every one.
        refusals_per_minute: u32 = 600,
    }
}
