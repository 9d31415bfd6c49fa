//! Settings that have the right shape but cannot work.

use super::{BreachCheckMode, Settings};
use crate::{Seconds, input::Fault, password};

const DAY: Seconds = 86_400;

pub(super) fn faults(settings: &Settings) -> Vec<Fault> {
    let mut faults = out_of_range(settings);
    faults.extend(not_available(settings));

    let issuer = &settings.mfa.issuer;
    if issuer.trim().is_empty()
        || issuer.len() > 64
        || issuer.contains(|c: char| c == ':' || c.is_control())
    {
        faults.push(Fault::new("mfa.issuer", "must be 1 to 64 bytes, without a colon"));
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
        ("captcha.unverified_email_after", settings.captcha.unverified_email_after.is_some()),
        ("risk_assessment.weights", !settings.risk_assessment.weights.is_empty()),
        ("risk_assessment.providers", !settings.risk_assessment.providers.is_empty()),
        ("authentication_flow", !settings.authentication_flow.is_empty()),
    ];
    asked
        .into_iter()
        .filter(|(_, asked)| *asked)
        .map(|(path, _)| Fault::new(path, "is not available in this version; leave it out"))
}
