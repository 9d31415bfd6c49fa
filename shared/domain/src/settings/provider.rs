//! One captcha provider's settings, and what each type of provider needs.

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::RiskBounds;
use crate::{Secret, input::Fault, vocabulary::vocabulary};

const MAX_KEY_BYTES: usize = 512;
const MAX_HOSTNAMES: usize = 100;

vocabulary! {
    ProviderType {
        Altcha = "altcha",
        Cloudflare = "cloudflare",
        Hcaptcha = "hcaptcha",
        RecaptchaV2 = "recaptchav2",
        RecaptchaV3 = "recaptchav3",
        RecaptchaEnterprise = "recaptcha_enterprise",
        GeetestV3 = "geetestv3",
        GeetestV4 = "geetestv4",
        Arkose = "arkose",
        Tencent = "tencent",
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
    /// What the widget needs: the site key, captcha id, public key or app id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub site_key: Option<String>,
    /// Write-only: the secret, API key, captcha key, private key, or Tencent's SecretKey.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_key: Option<Secret>,
    /// Write-only: Tencent's SecretId.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_id: Option<Secret>,
    /// Write-only: Tencent's AppSecretKey.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub app_secret_key: Option<Secret>,
    /// reCAPTCHA Enterprise: the Google Cloud project.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub project_id: Option<String>,
    /// Arkose: the first part of `<company>-verify.arkoselabs.com`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub company: Option<String>,
    /// Replaces the provider's usual address. Only the file or an operator can set it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verify_url: Option<String>,
    /// Where the widget may have been shown, such as `example.com` or `*.example.com`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hostnames: Vec<String>,
    /// The least score accepted, where 1 is human. 0.5 unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0, maximum = 1)]
    pub threshold: Option<f64>,
    /// The alias of the provider that stands in while this one is down.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<String>,
    /// For a risk provider.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub risk_level: Option<RiskBounds>,
}

impl Provider {
    /// On a scale where 1 is human.
    pub fn least_score(&self) -> f64 {
        self.threshold.unwrap_or(0.5)
    }

    pub fn of_type(kind: ProviderType) -> Self {
        Self {
            kind,
            alias: None,
            site_key: None,
            secret_key: None,
            secret_id: None,
            app_secret_key: None,
            project_id: None,
            company: None,
            verify_url: None,
            hostnames: Vec::new(),
            threshold: None,
            fallback: None,
            risk_level: None,
        }
    }

    pub fn alias(&self) -> &str {
        self.alias.as_deref().unwrap_or(self.kind.as_str())
    }

    pub fn is_built_in(&self) -> bool {
        self.kind == ProviderType::Altcha
    }

    pub fn secrets(&self) -> impl Iterator<Item = &Secret> {
        [&self.secret_key, &self.secret_id, &self.app_secret_key].into_iter().flatten()
    }

    /// Vendors publish these for development. They give the same verdict on everyone.
    pub fn has_public_test_secret(&self) -> bool {
        self.secret_key.as_ref().is_some_and(|secret| is_public_test_key(secret.expose()))
    }

    /// Paths are relative to this provider.
    pub(super) fn faults(&self) -> Vec<Fault> {
        let mut faults = self.missing_or_misplaced();
        let is_number = |key: &str| key.parse::<u64>().is_ok();
        let site_key = self.site_key.as_deref();
        let checks = [
            (
                "alias",
                is_name(self.alias(), "-_."),
                "must be 1 to 63 letters, digits, `-`, `_` or `.`",
            ),
            (
                "site_key",
                self.kind != ProviderType::Tencent || site_key.is_none_or(is_number),
                "must be the CaptchaAppId, which is a number",
            ),
            (
                "site_key",
                self.secrets().all(|secret| Some(secret.expose()) != site_key),
                "is shown to everyone, so it must not be the secret",
            ),
            (
                "project_id",
                self.project_id.as_deref().is_none_or(|id| is_name(id, "-_.:")),
                "must be the id or number of a Google Cloud project",
            ),
            (
                "company",
                self.company.as_deref().is_none_or(|name| is_name(name, "-")),
                "must be letters, digits and hyphens",
            ),
            (
                "verify_url",
                self.verify_url.as_deref().is_none_or(is_web_url),
                "must be an http or https URL, without a user or password",
            ),
            (
                "hostnames",
                self.hostnames.len() <= MAX_HOSTNAMES
                    && self.hostnames.iter().all(|it| is_hostname(it)),
                "must be up to 100 host names, such as example.com, with no scheme, port or path",
            ),
            (
                "threshold",
                self.threshold.is_none_or(|least| (0.0..=1.0).contains(&least)),
                "must be between 0 and 1",
            ),
        ];
        let failed = checks.into_iter().filter(|(_, holds, _)| !holds);
        faults.extend(failed.map(|(path, _, rule)| Fault::new(path, rule)));
        faults
    }

    fn missing_or_misplaced(&self) -> Vec<Fault> {
        use ProviderType::{Arkose, RecaptchaEnterprise, Tencent};
        let (outside, kind) = (!self.is_built_in(), self.kind);
        let no_url = self.verify_url.is_none();
        // Each field, its value, whether this type has a use for it, and whether it then needs it.
        let fields = [
            ("site_key", self.site_key.as_deref(), outside, true),
            ("secret_key", self.secret_key.as_ref().map(Secret::expose), outside, true),
            ("secret_id", self.secret_id.as_ref().map(Secret::expose), kind == Tencent, true),
            (
                "app_secret_key",
                self.app_secret_key.as_ref().map(Secret::expose),
                kind == Tencent,
                true,
            ),
            ("project_id", self.project_id.as_deref(), kind == RecaptchaEnterprise, no_url),
            ("company", self.company.as_deref(), kind == Arkose, false),
            ("verify_url", self.verify_url.as_deref(), outside, false),
            ("fallback", self.fallback.as_deref(), outside, false),
        ];
        let fault = |(path, value, used, needed): (_, Option<&str>, bool, bool)| {
            let rule = match value {
                None if used && needed => format!("is required for `{}`", kind.as_str()),
                Some(_) if !used => format!("has no use with `{}`; leave it out", kind.as_str()),
                Some(text) if !is_key(text) => {
                    "must be 1 to 512 ASCII characters, with no spaces".to_owned()
                }
                _ => return None,
            };
            Some(Fault::new(path, rule))
        };
        fields.into_iter().filter_map(fault).collect()
    }
}

pub(super) fn is_public_test_key(key: &str) -> bool {
    let zeros_after = |prefix| {
        key.strip_prefix(prefix).is_some_and(|it: &str| it.starts_with("0000000000000000"))
    };
    ["0x", "1x", "2x", "3x"].into_iter().any(zeros_after)
        || key.get(1..).is_some_and(|rest| rest.starts_with("0000000-ffff-ffff-ffff-"))
        || key.starts_with("6LeIxAcTAAAAA")
}

fn is_key(text: &str) -> bool {
    (1..=MAX_KEY_BYTES).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn is_name(text: &str, punctuation: &str) -> bool {
    text.len() <= 63
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

fn is_hostname(text: &str) -> bool {
    text.len() <= 253
        && text.strip_prefix("*.").unwrap_or(text).split('.').all(|it| is_name(it, "-_"))
}

pub fn is_web_url(text: &str) -> bool {
    !text.ends_with(super::provider_list::MASK)
        && Url::parse(text).is_ok_and(|url| {
            matches!(url.scheme(), "http" | "https")
                && url.username().is_empty()
                && url.password().is_none()
        })
}
