//! The settings that the console shows, and how each goes to a form and back.

use gatebook_domain::input::Fault;
use serde_json::Value;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Switch,
    Number,
    Text,
    Colour,
    /// A list, an entry a line.
    Lines,
    Json,
    /// It is never shown, and blank means "as it is".
    Secret,
    /// Like `Secret`. Our script reads a file into it.
    Image,
    Choice(&'static [&'static str]),
}

/// Its path, its label, and its kind.
pub(super) struct Field(pub(super) &'static str, pub(super) &'static str, pub(super) Kind);

pub(super) struct Group {
    pub(super) title: &'static str,
    pub(super) about: &'static str,
    pub(super) fields: &'static [Field],
}

/// Fields under this path are those of the first provider.
pub(super) const PROVIDER: &str = "captcha.providers.";

/// Removing its runtime value removes the runtime list of providers.
pub(super) const PROVIDER_TYPE: &str = "captcha.providers.type";

use Kind::*;

const PROVIDERS: &[&str] = &[
    "altcha",
    "cloudflare",
    "hcaptcha",
    "recaptchav2",
    "recaptchav3",
    "recaptcha_enterprise",
    "geetestv3",
    "geetestv4",
    "arkose",
    "tencent",
];

pub(super) const SECURITY: &[Group] = &[
    Group {
        title: "Profile",
        about: "Strict swaps some defaults for safer ones, which applications must be ready for. A value that is set here or in the file still holds.",
        fields: &[Field("profile", "Profile", Choice(&["compatible", "strict"]))],
    },
    Group {
        title: "Captcha",
        about: "Turning it off needs a reason, and raises an alert.",
        fields: &[
            Field("captcha.enabled", "Captcha", Switch),
            Field(
                "captcha.mode",
                "When to ask",
                Choice(&[
                    "adaptive",
                    "always",
                    "risk_level_low",
                    "risk_level_medium",
                    "risk_level_high",
                    "never",
                ]),
            ),
            Field("captcha.max_failed_attempts", "Failures before adaptive asks", Number),
            Field("captcha.fail_open", "Let users in while the provider is down", Switch),
        ],
    },
    Group {
        title: "Captcha provider",
        about: "The built-in one, altcha, needs nothing more. A secret cannot be read back: leave it blank to keep it.",
        fields: &[
            Field(PROVIDER_TYPE, "Provider", Choice(PROVIDERS)),
            Field("captcha.providers.site_key", "Site key", Text),
            Field("captcha.providers.secret_key", "Secret key", Secret),
            Field("captcha.providers.fallback", "Fallback while it is down, such as altcha", Text),
            Field(
                "captcha.providers.hostnames",
                "Hosts that it may be solved on, one on each line",
                Lines,
            ),
            Field("captcha.providers.project_id", "Project (reCAPTCHA Enterprise)", Text),
            Field("captcha.providers.company", "Company (Arkose)", Text),
            Field("captcha.providers.secret_id", "Secret id (Tencent)", Secret),
            Field("captcha.providers.app_secret_key", "App secret key (Tencent)", Secret),
        ],
    },
    Group {
        title: "Lockout",
        about: "Each further lock lasts twice as long, up to the longest.",
        fields: &[
            Field("lockout.threshold", "Failures before a lock", Number),
            Field("lockout.duration", "First lock, in seconds", Number),
            Field("lockout.max_duration", "Longest lock, in seconds", Number),
            Field("lockout.window", "Forget failures after, in seconds", Number),
        ],
    },
    Group {
        title: "Risk",
        about: "Scores run from 0 to 1. A block threshold above 1 never blocks.",
        fields: &[
            Field("risk_assessment.enabled", "Score each attempt", Switch),
            Field("risk_assessment.monitor_only", "Only record the score", Switch),
            Field("risk_assessment.thresholds.medium", "Medium from", Number),
            Field("risk_assessment.thresholds.high", "High from", Number),
            Field("risk_assessment.thresholds.block", "Block from", Number),
        ],
    },
    Group {
        title: "Addresses",
        about: "Limits on each address, or each IPv6 /64.",
        fields: &[
            Field("ip_blocking.enabled", "Block after failures", Switch),
            Field("rate_limit.enabled", "Limit the rate", Switch),
            Field("ip_blocking.threshold", "Failures before a block", Number),
            Field("ip_blocking.window", "Counted within, in seconds", Number),
            Field("ip_blocking.duration", "Block for, in seconds", Number),
            Field("rate_limit.per_minute", "Requests a minute", Number),
        ],
    },
    Group {
        title: "Accounts",
        about: "With MFA required, a user without a second factor enrols one at their next sign-in.",
        fields: &[
            Field("mfa.required", "Require MFA", Switch),
            Field("registration.enabled", "People can register", Switch),
            Field("registration.verify_email", "Verify the address first", Switch),
            Field("password.min_length", "Shortest password", Number),
            Field("breach_check.mode", "Breached passwords", Choice(&["off", "warn", "block"])),
            Field("session.lifetime", "Sessions last, in seconds", Number),
            Field("session.rotate_tokens", "Replace a token when its user proves more", Switch),
            Field("signup_login.enabled", "Offer the signup-login route", Switch),
        ],
    },
    Group {
        title: "Flows",
        about: "A kind with an empty list has its flow generated from the settings above.",
        fields: &[Field("authentication_flow", "Written flows, as JSON", Json)],
    },
];

pub(super) const PAGES: &[Group] = &[
    Group {
        title: "Look",
        about: "Of the sign-in pages and the account page.",
        fields: &[
            Field("web.name", "Name", Text),
            Field("web.colour", "Colour", Colour),
            Field("web.logo", "Logo, of up to 24 KB", Image),
            Field("mfa.issuer", "Name in authenticator apps", Text),
        ],
    },
    Group {
        title: "Applications",
        about: "One on each line.",
        fields: &[
            Field("web.return_urls", "Return addresses", Lines),
            Field("web.origins", "Origins whose scripts may call the API", Lines),
        ],
    },
];

impl Field {
    pub(super) fn text(&self, value: Option<&Value>) -> String {
        match (self.2, value.filter(|it| !it.is_null())) {
            (Choice(choices), None) => choices[0].to_owned(),
            (Secret | Image, _) | (_, None) => String::new(),
            (Json, Some(value)) => format!("{value:#}"),
            (_, Some(Value::Array(lines))) => {
                lines.iter().filter_map(Value::as_str).collect::<Vec<_>>().join("\n")
            }
            (_, Some(Value::String(text))) => text.clone(),
            (_, Some(other)) => other.to_string(),
        }
    }

    pub(super) fn value(&self, text: &str) -> Result<Value, Fault> {
        let json = |rule: &str| {
            serde_json::from_str(text).map_err(|error| {
                Fault::new(self.0, rule.replace("LINE", &error.line().to_string()))
            })
        };
        match self.2 {
            Switch => Ok((text == "true").into()),
            Lines => Ok(text.lines().map(str::trim).filter(|it| !it.is_empty()).collect()),
            _ if text.is_empty() => Ok(Value::Null),
            Number => json("must be a number"),
            Json => json("is not JSON, at line LINE"),
            _ => Ok(text.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use gatebook_domain::settings::{Document, Settings};

    use super::*;

    /// These are set only in the file, the environment or the API.
    const NOT_IN_THE_CONSOLE: &[&str] = &[
        "alerts",
        "audit",
        "breach_check.file",
        "breach_check.url",
        "captcha.force",
        "captcha.ip_allowlist",
        "captcha.providers",
        "captcha.unverified_email_after",
        "demo_login",
        "feed",
        "flow_lifetime",
        "guests",
        "mfa.backup_codes",
        "mfa.low_backup_codes",
        "mfa.totp_max_attempts",
        "passkeys",
        "risk_assessment.providers",
        "risk_assessment.weights",
        "session.reauth_after",
    ];

    #[test]
    fn every_setting_has_a_field_or_is_left_out_on_purpose() {
        let all: Document = serde_json::from_value(serde_json::json!(Settings::default())).unwrap();
        let fields =
            SECURITY.iter().chain(PAGES).flat_map(|group| group.fields).map(|field| field.0);
        let known: Vec<_> = fields.chain(NOT_IN_THE_CONSOLE.iter().copied()).collect();
        let is_known = |path: &String| {
            known.iter().any(|it| path == it || path.starts_with(&format!("{it}.")))
        };
        let missing: Vec<_> = all.leaves().into_keys().filter(|path| !is_known(path)).collect();
        assert!(missing.is_empty(), "add a field for each of {missing:?}");
    }
}
