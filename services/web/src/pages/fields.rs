//! The inputs that several forms have.

use data_encoding::BASE64;
use gatebook_credentials::totp::Provisioning;
use gatebook_domain::settings::Settings;
use maud::{Markup, html};
use serde_json::Value;

pub(super) fn password(label: &str, focused: bool) -> Markup {
    html! { label { (label) input type="password" name="secret" autocomplete="current-password" required autofocus[focused]; } }
}

pub(super) fn new_password(name: &str, label: &str, settings: &Settings, focused: bool) -> Markup {
    html! {
        label { (label) input type="password" name=(name) autocomplete="new-password" aria-describedby="password-rule" required autofocus[focused]; }
        p.hint #password-rule { "At least " (settings.password.min_length) " characters. A few unrelated words work well." }
    }
}

pub(super) fn digits(label: &str) -> Markup {
    html! { label { (label) input.code name="code" inputmode="numeric" autocomplete="one-time-code" required autofocus; } }
}

/// For a code that may have letters.
pub(super) fn code(label: &str, focused: bool) -> Markup {
    html! { label { (label) input.code name="code" autocomplete="off" autocapitalize="characters" spellcheck="false" required autofocus[focused]; } }
}

pub(super) fn new_authenticator(provisioning: &Provisioning) -> Markup {
    let image = format!(
        "data:image/svg+xml;base64,{}",
        BASE64.encode(provisioning.qr_svg.expose().as_bytes())
    );
    let key: Vec<_> = provisioning.secret.expose().chars().collect();
    html! {
        p { "Scan this with your authenticator app, or type in the key." }
        img.qr src=(image) alt="QR code for your authenticator app" width="220" height="220";
        p.key data-secret { code { @for group in key.chunks(4) { span { (String::from_iter(group)) } } } }
        (digits("Code from the app"))
    }
}

/// The button that has the browser make or use a passkey, and then posts its answer.
pub(super) fn passkey(
    options: &Value,
    (name, value): (&str, &str),
    label: &str,
    at_once: bool,
) -> Markup {
    html! {
        p { "Your browser will ask for your fingerprint, face, PIN or security key." }
        button.primary name=(name) value=(value) data-passkey=(options.to_string()) data-at-once[at_once] autofocus { (label) }
    }
}
