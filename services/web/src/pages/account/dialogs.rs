//! The small forms that the account page leads to.

use gatebook_commands::{Failure, LiveSession};
use gatebook_credentials::totp::{self, Provisioning};
use gatebook_domain::{Identifier, Refusal};
use maud::html;
use serde_json::Value;

use crate::{
    Answer, PageError,
    pages::{PageContext, fields},
    ui,
};

pub(super) enum Dialog {
    Password,
    Email,
    EmailCode,
    /// None for the enrolment that the session has begun, so that a wrong code keeps its QR code.
    NewTotp(Option<Provisioning>),
    NewCodes,
    RemoveTotp,
    NewPasskey(Value),
}

impl Dialog {
    pub(super) fn answered_by(action: &str) -> Option<Self> {
        Some(match action {
            "password" => Self::Password,
            "email" => Self::Email,
            "confirm_email" => Self::EmailCode,
            "confirm_totp" => Self::NewTotp(None),
            "new_codes" => Self::NewCodes,
            "remove_totp" => Self::RemoveTotp,
            _ => return None,
        })
    }
}

impl PageContext {
    pub(super) fn ask(
        &self,
        dialog: &Dialog,
        live: &LiveSession,
        error: Option<&PageError>,
    ) -> Answer {
        let settings = self.call.settings();
        let name = Identifier::label(live.account.state().identifier());
        let button = |action, label| html! { button.primary name="do" value=(action) { (label) } };
        let any_code = fields::code("Authenticator code or backup code", true);
        let (title, inputs) = match dialog {
            Dialog::Password => (
                "Change your password",
                html! {
                    p { "This signs you out everywhere else." }
                    input hidden value=(name) autocomplete="username";
                    (fields::password("Current password", true))
                    (fields::new_password("new_secret", "New password", settings, false))
                    (button("password", "Change password"))
                },
            ),
            Dialog::Email => (
                "Change your email address",
                html! {
                    label { "New email address" input type="email" name="identifier" value=[self.browser.form.text("identifier")] autocomplete="email" required autofocus; }
                    (button("email", "Send code"))
                },
            ),
            Dialog::EmailCode => (
                "Check your email",
                html! { p { "We have sent you a code." } (fields::digits("Code")) (button("confirm_email", "Verify")) },
            ),
            Dialog::NewTotp(Some(new)) => (
                "Set up an authenticator app",
                html! { (fields::new_authenticator(new)) (button("confirm_totp", "Verify")) },
            ),
            Dialog::NewTotp(None) => {
                let begun = live
                    .account
                    .state()
                    .enrolment
                    .as_ref()
                    .filter(|it| it.session_id == live.id)
                    .ok_or(Refusal::EnrolmentExpired)?;
                let again = totp::describe(&begun.secret, &settings.mfa.issuer, name)
                    .map_err(|error| Failure::Internal(error.to_string()))?;
                return self.ask(&Dialog::NewTotp(Some(again)), live, error);
            }
            Dialog::NewCodes => (
                "Make new backup codes",
                html! { p { "The ones that you have will stop working." } (any_code) (button("new_codes", "Make new codes")) },
            ),
            Dialog::RemoveTotp => (
                "Remove your authenticator app",
                html! { p { "Your backup codes go with it." } (any_code) (button("remove_totp", "Remove")) },
            ),
            Dialog::NewPasskey(options) => (
                "Add a passkey",
                html! {
                    label { "Name" input name="name" maxlength="100" placeholder="Such as Work laptop" autofocus; }
                    (fields::passkey(options, ("do", "confirm_passkey"), "Create passkey", false))
                },
            ),
        };
        let content = html! {
            h1 { (title) }
            form method="post" { (ui::error(error)) (self.browser.csrf_field()) (inputs) }
            p.links { a href=(self.link("account")) { "Cancel" } }
        };
        Ok(self.render_card(title, &content))
    }
}
