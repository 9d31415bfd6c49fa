use gatebook_domain::{event::CaptchaCause, screening::provider_health::CaptchaError};

/// Passed, or one of: bad token, bad configuration, provider down.
pub type Verdict<Passed = ()> = Result<Passed, CaptchaError>;

/// A refusal that gives no reason of the provider's own.
pub(crate) const NO_CODE: &str = "rejected";
pub(crate) const UNKNOWN_CODE: &str = "unknown_error";

pub(crate) fn bad_token(detail: impl Into<String>) -> CaptchaError {
    CaptchaError { cause: CaptchaCause::BadToken, detail: detail.into(), suspect: false }
}

/// A token from somewhere else, or else bad settings. The reply does not say which.
pub(crate) fn suspect(detail: impl Into<String>) -> CaptchaError {
    CaptchaError { suspect: true, ..bad_token(detail) }
}

pub(crate) fn misconfigured(detail: impl Into<String>) -> CaptchaError {
    CaptchaError { cause: CaptchaCause::BadConfiguration, ..bad_token(detail) }
}

pub(crate) fn down(detail: impl Into<String>) -> CaptchaError {
    CaptchaError { cause: CaptchaCause::ProviderDown, ..bad_token(detail) }
}

pub(crate) fn require(holds: bool, otherwise: &str) -> Verdict {
    if holds { Ok(()) } else { Err(bad_token(otherwise)) }
}

/// A provider's own words go into events only if they look like a code, and not like a key.
pub(crate) fn quoted(code: &str) -> String {
    let is_words = code.chars().all(|c| c.is_ascii_alphabetic() || "-_. ".contains(c));
    if is_words && (1..=48).contains(&code.len()) { code } else { UNKNOWN_CODE }.to_owned()
}
