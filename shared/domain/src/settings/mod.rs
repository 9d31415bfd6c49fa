//! A tenant's settings. They have one shape, in the file and in the API. Times are in seconds.

mod alerts;
mod captcha;
mod changes;
mod document;
mod flow_faults;
mod flows;
mod layers;
mod patch;
mod profile;
mod provider;
mod provider_list;
mod risk;
mod validate;
mod weakening;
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
    profile::{Profile, Shortfall},
    provider::{Provider, ProviderType, is_web_url},
    provider_list::{CAPTCHA, ProviderEntry, RISK, SECRET_FIELDS, alias_of},
    risk::{RiskBounds, RiskSettings},
    weakening::Weakening,
    web::WebSettings,
};
use crate::{Seconds, input::object, vocabulary::vocabulary};

/// Declares a section of the settings. Each field has its default and then, after `=>`, the function of
/// `weakening::weaker` that says which changes of it relax protection.
macro_rules! section {
    ($(#[$meta:meta])* $name:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $default:expr => $weaker:ident,)*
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

        impl $crate::settings::weakening::Section for $name {
            fn compare(&self, after: &Self, found: &mut $crate::settings::weakening::Found) {
                $(found.within(stringify!($field), |found| {
                    $crate::settings::weakening::weaker::$weaker(&self.$field, &after.$field, found)
                });)*
            }
        }
    };
}
use section;

section! {
    /// A tenant's settings. Times are in seconds.
    Settings {
        /// `strict` swaps some defaults for safer ones. Any layer still overrides them.
        profile: Profile = Profile::Compatible => when_lower,
        #[serde(deserialize_with = "object")]
        registration: RegistrationSettings = RegistrationSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        signup_login: SignupLoginSettings = SignupLoginSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        guests: GuestSettings = GuestSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        password: PasswordSettings = PasswordSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        breach_check: BreachCheckSettings = BreachCheckSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        lockout: LockoutSettings = LockoutSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        session: SessionSettings = SessionSettings::default() => by_its_fields,
        /// How long an unfinished sign-in can be continued.
        flow_lifetime: Seconds = 600 => when_higher,
        #[serde(deserialize_with = "object")]
        mfa: MfaSettings = MfaSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        passkeys: PasskeySettings = PasskeySettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        captcha: CaptchaSettings = CaptchaSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        demo_login: DemoLoginSettings = DemoLoginSettings::default() => when_demo_login_is_on,
        #[serde(deserialize_with = "object")]
        risk_assessment: RiskSettings = RiskSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        ip_blocking: IpBlockingSettings = IpBlockingSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        rate_limit: RateLimitSettings = RateLimitSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        audit: AuditSettings = AuditSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        alerts: AlertSettings = AlertSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        feed: FeedSettings = FeedSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        web: WebSettings = WebSettings::default() => by_its_fields,
        #[serde(deserialize_with = "object")]
        authentication_flow: FlowSettings = FlowSettings::default() => by_its_fields,
    }
}

section! {
    RegistrationSettings {
        /// Whether people can make their own accounts. An admin always can.
        enabled: bool = true => when_on,
        /// No account exists until the code that was mailed to its address is entered.
        verify_email: bool = false => when_off,
    }
}

section! {
    SignupLoginSettings {
        /// The route tells whether an account exists. Off, it is a 404.
        enabled: bool = true => when_on,
    }
}

section! {
    GuestSettings {
        enabled: bool = false => when_on,
    }
}

section! {
    PasswordSettings {
        /// In characters. NIST SP 800-63B asks for 15 where a password can be the only factor.
        min_length: u32 = 15 => when_lower,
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
        mode: BreachCheckMode = BreachCheckMode::Off => when_lower,
        url: String = "https://api.pwnedpasswords.com".to_owned() => when_changed,
        /// The absolute path of a downloaded copy, as a file or a folder. It is used in place of `url`.
        file: Option<String> = None => when_changed,
    }
}

section! {
    LockoutSettings {
        /// The number of wrong secrets that locks a counter.
        threshold: u32 = 5 => when_higher,
        /// The length of the first lock. Each further one is twice as long.
        duration: Seconds = 900 => when_lower,
        /// Where the doubling stops. A lock is never shorter than `duration`.
        max_duration: Seconds = 86_400 => when_lower,
        /// The quiet time after which failures and earlier locks are forgotten.
        window: Seconds = 86_400 => when_lower,
    }
}

section! {
    SessionSettings {
        lifetime: Seconds = 86_400 => when_higher,
        /// How long after signing in a user may change their password or factors.
        reauth_after: Seconds = 900 => when_higher,
        /// Reauth, a rise in level and a password change answer with a new token, and the old one ends.
        rotate_tokens: bool = false => when_off,
    }
}

section! {
    MfaSettings {
        /// A user without a second factor must enrol one before getting a session.
        required: bool = false => when_off,
        /// The name that authenticator apps show. A change affects only new enrolments.
        issuer: String = "Gatebook".to_owned() => never,
        /// The number of wrong codes that ends a flow.
        totp_max_attempts: u32 = 5 => when_higher,
        /// The number of codes in a set.
        backup_codes: u32 = 10 => when_higher,
        /// A sign-in carries a warning when this many codes or fewer are left.
        low_backup_codes: u32 = 3 => when_lower,
    }
}

section! {
    PasskeySettings {
        /// The origins of the pages where users sign in. The node's `public_url`, if none is listed.
        origins: Vec<String> = Vec::new() => when_extended,
        /// The domain that passkeys are bound to. The first origin's host, if left out.
        rp_id: Option<String> = None => when_changed,
    }
}

section! {
    DemoLoginSettings {
        /// Set only by `ALLOW_DEMO_ACCOUNTS`.
        enabled: bool = false => never,
        /// Set only by `ALLOW_DEMO_ACCOUNTS_REASON`. Without it, demo login stays off.
        reason: Option<String> = None => never,
    }
}

impl DemoLoginSettings {
    pub fn is_on(&self) -> bool {
        self.enabled && self.reason.is_some()
    }
}

section! {
    IpBlockingSettings {
        enabled: bool = true => when_off,
        /// The number of failures within `window` that blocks an address for `duration`.
        threshold: u32 = 10 => when_higher,
        window: Seconds = 300 => when_lower,
        duration: Seconds = 3600 => when_lower,
    }
}

section! {
    RateLimitSettings {
        enabled: bool = true => when_off,
        /// For each address, on each node.
        per_minute: u32 = 120 => when_higher,
    }
}

section! {
    AuditSettings {
        /// Past this, an address's refusals are counted and not recorded one by one. 0 records every one.
        refusals_per_minute: u32 = 600 => when_limit_is_lower,
    }
}
