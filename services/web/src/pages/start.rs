//! A flow's first form. It asks for the name and, where the next step takes one, the password with it.

use gatebook_commands::{
    account::passkeys,
    sign_in::flow::{self, Opening},
};
use gatebook_domain::{
    event::Method,
    settings::Identification,
    sign_in::flow::{Choice, FlowKind},
};
use maud::{Markup, html};

use super::{PageContext, fields, sign_in::FormFeedback, step};
use crate::{Answer, ui};

impl PageContext {
    pub(super) async fn start(&self, kind: FlowKind, feedback: &FormFeedback) -> Answer {
        let settings = self.call.settings();
        let (title, lead, button) = match kind {
            FlowKind::Signup => ("Create an account", None, "Create account"),
            FlowKind::AccountRecovery => (
                "Recover your account",
                Some("We will send a code to your email address."),
                "Send code",
            ),
            FlowKind::Reauth => {
                ("Confirm it is you", Some("Sign in again to change how you sign in."), "Confirm")
            }
            _ => ("Sign in", None, "Sign in"),
        };
        if kind == FlowKind::Signup && !settings.registration.enabled {
            let closed = html! { h1 { "Registration is closed" } p { "Ask an admin for an account." } (self.other_pages(kind)) };
            return Ok(self.render_card(title, &closed));
        }
        let opening = flow::opening(&self.call, kind, self.browser.query.text("flow")).await?;
        let offers = |choice| {
            opening.first.iter().any(|it| it.choice == choice) || opening.second.contains(&choice)
        };
        let takes = |method| offers(Choice::Credential(method));
        let name_label = name_label(&opening);
        let typed = self.browser.form.text("identifier").or(self.browser.form.text("who"));
        let has_name = name_label.is_none() || typed.is_some() && kind == FlowKind::Login;
        let has_passkey = (takes(Method::Passkey) || offers(Choice::Name(Identification::Passkey)))
            && passkeys::are_offered(&self.call);
        let is_plain = kind != FlowKind::AccountRecovery;
        let content = html! {
            h1 { (title) }
            @if let Some(lead) = lead { p { (lead) } }
            form method="post" data-retry=[feedback.retry()] {
                (ui::error(feedback.error.as_ref()))
                (self.browser.csrf_field())
                @if let Some(label) = name_label {
                    label { (label) input name="identifier" value=[typed] autocomplete="username" autocapitalize="none" spellcheck="false" required autofocus[!has_name || !takes(Method::Password)]; }
                }
                @if takes(Method::Password) && kind == FlowKind::Signup {
                    (fields::new_password("secret", "Password", settings, false))
                } @else if takes(Method::Password) && is_plain {
                    (fields::password("Password", has_name))
                }
                (step::widgets(opening.guarded_password.as_ref().or(opening.first.first()), feedback, settings))
                @if takes(Method::Password) && is_plain {
                    button.primary name="method" value="password" { (button) }
                    @if takes(Method::EmailOtp) { (step::begin(Method::EmailOtp, kind == FlowKind::Signup)) }
                } @else if name_label.is_some() {
                    button.primary { @if is_plain { "Continue" } @else { (button) } }
                } @else if takes(Method::EmailOtp) {
                    (step::begin(Method::EmailOtp, false))
                }
                @if has_passkey && is_plain { (step::begin(Method::Passkey, kind == FlowKind::Signup)) }
            }
            (self.other_pages(kind))
        };
        Ok(self.render_card(title, &content))
    }

    fn other_pages(&self, kind: FlowKind) -> Markup {
        html! { p.links { @match kind {
            FlowKind::Login => {
                a href=(self.link("recover")) { "Forgot your password?" }
                @if self.call.settings().registration.enabled { a href=(self.link("register")) { "Create an account" } }
            }
            FlowKind::Reauth => a href=(self.link("account")) { "Back to your account" },
            FlowKind::Signup => a href=(self.link("login")) { "Sign in instead" },
            _ => a href=(self.link("login")) { "Back to sign in" },
        } } }
    }
}

fn name_label(opening: &Opening) -> Option<&'static str> {
    let takes = |how| opening.first.iter().any(|branch| branch.choice == Choice::Name(how));
    match (takes(Identification::Email), takes(Identification::Username)) {
        (true, true) => Some("Email or username"),
        (true, false) => Some("Email address"),
        (false, true) => Some("Username"),
        (false, false) => None,
    }
}
