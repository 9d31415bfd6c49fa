//! What a provider is asked, and the checks on its reply that are ours to make.

use gatebook_domain::{
    Client, Secret, TenantId, Time, event::Purpose, screening::provider_health::CaptchaError,
    settings::Provider,
};
use serde_json::Value;

use crate::verdict::{Verdict, bad_token, require, suspect};

const MAX_TOKEN_BYTES: usize = 32 * 1024;
/// What vendors report as the host when their public test keys are used.
const TEST_HOSTS: [&str; 4] = ["example.com", "localhost", "dummy-key-pass", "testkey.google.com"];

pub struct Question<'a> {
    pub tenant: &'a TenantId,
    pub provider: &'a Provider,
    pub action: Purpose,
    /// The score is wanted as it is, for risk, and is not held against `threshold`.
    pub any_score: bool,
    pub client: &'a Client,
    pub now: Time,
}

/// A token's values, in the order of the provider's fields. Each is printable ASCII.
pub(crate) struct Token(Vec<Secret>);

impl Token {
    /// Several values come as an object, or as its JSON in a string, which is all that a form can send.
    pub(crate) fn read(token: &Value, fields: &[&str]) -> Result<Self, CaptchaError> {
        let values = match token {
            _ if fields.is_empty() => token.as_str().map(|text| vec![Secret::from(text)]),
            Value::String(json) => {
                serde_json::from_str(json).ok().and_then(|it| Self::values(&it, fields))
            }
            object => Self::values(object, fields),
        };
        let is_plain = |value: &Secret| {
            let text = value.expose();
            !text.trim().is_empty()
                && text.len() <= MAX_TOKEN_BYTES
                && text.bytes().all(|byte| matches!(byte, b' '..=b'~'))
        };
        values
            .filter(|values| values.iter().all(is_plain))
            .map(Self)
            .ok_or_else(|| bad_token("malformed"))
    }

    /// One that no provider has issued.
    pub(crate) fn for_probe(fields: &[&str]) -> Self {
        Self(vec!["gatebook-probe".into(); fields.len().max(1)])
    }

    pub(crate) fn value(&self, index: usize) -> &str {
        self.0.get(index).map_or("", Secret::expose)
    }

    pub(crate) fn secrets(&self) -> &[Secret] {
        &self.0
    }

    fn values(object: &Value, fields: &[&str]) -> Option<Vec<Secret>> {
        let value = |field: &&str| match &object[field] {
            Value::String(text) => Some(text.into()),
            Value::Number(number) => Some(number.to_string().into()),
            _ => None,
        };
        fields.iter().map(value).collect()
    }
}

impl Question<'_> {
    pub(crate) fn site_key(&self) -> &str {
        self.provider.site_key.as_deref().unwrap_or_default()
    }

    pub(crate) fn secret_key(&self) -> &str {
        self.provider.secret_key.as_ref().map_or("", Secret::expose)
    }

    /// With `hostnames` set, a reply that names no host is refused too.
    pub(crate) fn check_host(&self, reported: Option<&str>) -> Verdict {
        let host = reported.unwrap_or_default().trim_end_matches('.').to_ascii_lowercase();
        let matches = |allowed: &String| match allowed.to_ascii_lowercase().strip_prefix('*') {
            Some(suffix) => host.ends_with(suffix),
            None => allowed.eq_ignore_ascii_case(&host),
        };
        let allowed = &self.provider.hostnames;
        let is_test = self.provider.has_public_test_secret() && TEST_HOSTS.contains(&host.as_str());
        if allowed.is_empty() || is_test || allowed.iter().any(matches) {
            Ok(())
        } else {
            Err(suspect("wrong_hostname"))
        }
    }

    /// A widget that was given no action reports none.
    pub(crate) fn check_action(&self, reported: &Value) -> Verdict {
        let matches = reported.is_null() || reported == "" || reported == self.action.as_str();
        if matches { Ok(()) } else { Err(suspect("wrong_action")) }
    }

    /// For a score from 0 to 1, where 1 is human.
    pub(crate) fn check_human_score(&self, score: Option<f64>) -> Verdict {
        let score =
            score.filter(|it| (0.0..=1.0).contains(it)).ok_or_else(|| suspect("missing_score"))?;
        // In binary, 1 - 0.9 is a little less than 0.1.
        require(self.any_score || score + 1e-6 >= self.provider.least_score(), "low_score")
    }

    /// For a score from 0 to `bot`, which only some plans report. Setting `threshold` insists on it.
    pub(crate) fn check_risk_score(&self, reported: &Value, bot: f64) -> Verdict {
        if reported.is_null() && self.provider.threshold.is_none() && !self.any_score {
            return Ok(());
        }
        self.check_human_score(number(reported).map(|risk| 1.0 - risk / bot))
    }
}

/// Some providers write their numbers as strings.
pub(crate) fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok())
}
