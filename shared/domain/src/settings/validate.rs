//! Settings that have the right shape but cannot work.

use serde_json::Value;

use super::{
    BreachCheckMode, CaptchaSettings, Document, Layer, Settings, is_web_url, provider_list::PATH,
};
use crate::{
    Seconds,
    input::{Fault, free_text, unknown_name},
    password,
};

const DAY: Seconds = 86_400;
const MAX_PROVIDERS: usize = 20;
const MAX_ALLOWED_RANGES: usize = 1000;

pub(super) fn faults(settings: &Settings) -> Vec<Fault> {
    let mut faults = out_of_range(settings);
    faults.extend(not_available(settings));
    faults.extend(captcha_faults(&settings.captcha));
    let demo_reason = settings.demo_login.reason.as_deref();
    faults
        .extend(demo_reason.and_then(|reason| free_text("demo_login.reason", reason, 1000).err()));
    if !is_web_url(&settings.breach_check.url) {
        faults.push(Fault::new(
            "breach_check.url",
            "must be an http or https URL, without a user or password",
        ));
    }

    let issuer = &settings.mfa.issuer;
    if issuer.trim().is_empty()
        || issuer.len() > 64
        || issuer.contains(|c: char| c == ':' || c.is_control())
    {
        faults.push(Fault::new("mfa.issuer", "must be 1 to 64 bytes, without a colon"));
    }
    faults
}

/// Faults that a higher layer would hide, until the day that it stops overriding them.
pub(super) fn layer_faults(layer: Layer, document: &Document) -> Vec<Fault> {
    let (settings, mut faults) = document.read::<Settings>();
    if layer != Layer::Environment && settings.is_some_and(|it| it.demo_login.enabled) {
        faults
            .push(Fault::new("demo_login.enabled", "can be turned on only by ALLOW_DEMO_ACCOUNTS"));
    }
    faults
}

/// A null under a misspelt name would remove nothing, and say nothing.
pub(super) fn unknown_nulls(patch: &Document) -> Vec<Fault> {
    let defaults = serde_json::to_value(Settings::default()).unwrap_or_default();
    let unknown = |(path, _): (String, _)| {
        let mut section = &defaults;
        for key in path.split('.') {
            let known = section.as_object().filter(|known| !known.is_empty())?;
            let Some(inner) = known.get(key) else {
                return Some(Fault::new(
                    &path,
                    unknown_name(key, known.keys().map(String::as_str)),
                ));
            };
            section = inner;
        }
        None
    };
    patch
        .leaves()
        .into_iter()
        .filter(|(_, value)| **value == Value::Null)
        .filter_map(unknown)
        .collect()
}

fn captcha_faults(captcha: &CaptchaSettings) -> Vec<Fault> {
    let mut faults = Vec::new();
    if captcha.ip_allowlist.len() > MAX_ALLOWED_RANGES {
        faults.push(Fault::new("captcha.ip_allowlist", "must have at most 1000 entries"));
    }
    if captcha.providers.len() > MAX_PROVIDERS {
        return vec![Fault::new(PATH, "must have at most 20 entries")];
    }
    for (index, provider) in captcha.providers.iter().enumerate() {
        let mut own = provider.faults();
        if captcha.providers[..index].iter().any(|earlier| earlier.alias() == provider.alias()) {
            own.push(Fault::new("alias", "is the alias of an earlier provider; give each its own"));
        }
        match provider.fallback.as_deref() {
            Some(alias) if alias == provider.alias() => {
                own.push(Fault::new("fallback", "must name another provider"))
            }
            Some(alias) if captcha.provider(alias).is_none() => {
                let others = captcha
                    .providers
                    .iter()
                    .map(|it| it.alias())
                    .filter(|it| *it != provider.alias());
                own.push(Fault::new("fallback", unknown_name(alias, others.chain(["altcha"]))));
            }
            _ => {}
        }
        faults.extend(own.into_iter().map(|fault| fault.under(&format!("{PATH}[{index}]"))));
    }
    faults
}

fn out_of_range(settings: &Settings) -> Vec<Fault> {
    let Settings { lockout, session, mfa, ip_blocking, .. } = settings;
    let ranges = [
        ("password.min_length", settings.password.min_length, 8, password::MAX_LENGTH),
        ("lockout.threshold", lockout.threshold, 1, 1_000_000),
        ("lockout.duration", lockout.duration, 1, 30 * DAY),
        ("lockout.max_duration", lockout.max_duration, 1, 30 * DAY),
        ("lockout.window", lockout.window, 1, 30 * DAY),
        ("session.lifetime", session.lifetime, 1, 366 * DAY),
        ("session.reauth_after", session.reauth_after, 1, 366 * DAY),
        ("flow_lifetime", settings.flow_lifetime, 1, DAY),
        ("mfa.totp_max_attempts", mfa.totp_max_attempts, 1, 100),
        ("mfa.backup_codes", mfa.backup_codes, 1, 100),
        ("mfa.low_backup_codes", mfa.low_backup_codes, 0, 100),
        ("ip_blocking.threshold", ip_blocking.threshold, 1, 1_000_000),
        ("ip_blocking.window", ip_blocking.window, 1, 30 * DAY),
        ("ip_blocking.duration", ip_blocking.duration, 1, 366 * DAY),
        ("rate_limit.per_minute", settings.rate_limit.per_minute, 1, 1_000_000_000),
    ];
    ranges
        .into_iter()
        .filter(|(_, value, least, most)| !(least..=most).contains(&value))
        .map(|(path, _, least, most)| {
            Fault::new(path, format!("must be between {least} and {most}"))
        })
        .collect()
}

/// A protection that was asked for and cannot be given is refused, never ignored.
fn not_available(settings: &Settings) -> impl Iterator<Item = Fault> {
    let asked = [
        ("registration.verify_email", settings.registration.verify_email),
        ("guests.enabled", settings.guests.enabled),
        ("breach_check.mode", settings.breach_check.mode != BreachCheckMode::Off),
        ("mfa.required", settings.mfa.required),
        ("risk_assessment.weights", !settings.risk_assessment.weights.is_empty()),
        ("risk_assessment.providers", !settings.risk_assessment.providers.is_empty()),
        ("authentication_flow", !settings.authentication_flow.is_empty()),
    ];
    asked
        .into_iter()
        .filter(|(_, asked)| *asked)
        .map(|(path, _)| Fault::new(path, "is not available in this version; leave it out"))
}
