//! A later step of a flow. Each branch that can be answered has a panel, of which one shows at a
//! time. A branch that the server must begin first, by a mail or a challenge, has a button.

use actix_web::HttpResponse;
use gatebook_commands::sign_in::flow::{NextBranch, OpenFlow};
use gatebook_domain::{
    event::Method,
    settings::{Settings, StepType},
    sign_in::flow::{Choice, FlowKind},
};
use maud::{Markup, html};

use super::{
    PageContext, captcha, fields,
    sign_in::{FormFeedback, chosen_method},
};
use crate::ui;

struct Panel<'a> {
    method: Method,
    branch: &'a NextBranch,
    heading: &'static str,
    /// Its inputs, and then its button.
    parts: (Markup, Markup),
}

impl PageContext {
    pub(super) fn step(
        &self,
        kind: FlowKind,
        open: &OpenFlow,
        feedback: &FormFeedback,
    ) -> HttpResponse {
        let form = &self.browser.form;
        let creates = open.step == StepType::CreateAuthenticator;
        let who = form.text("identifier").or(form.text("who"));
        let branches: Vec<_> = open
            .next
            .iter()
            .filter_map(|it| {
                if let Choice::Credential(method) = it.choice { Some((method, it)) } else { None }
            })
            .collect();
        let mut panels: Vec<_> = branches
            .iter()
            .filter_map(|(method, branch)| self.panel(*method, branch, creates, feedback))
            .collect();
        // A passkey needs no name, and a password does.
        panels.retain(|it| {
            it.method != Method::Password || creates || who.is_some() || kind == FlowKind::Reauth
        });
        let used = |method: Method| {
            chosen_method(form) == Some(method) || form.text("begin") == Some(method.as_str())
        };
        panels.sort_by_key(|panel| !used(panel.method));
        let waiting = branches
            .iter()
            .map(|it| it.0)
            .filter(|it| *it != Method::Password && panels.iter().all(|panel| panel.method != *it));
        let waiting: Vec<_> = waiting.collect();

        let frame = |is_shown: bool, branch, (inputs, button): &(Markup, Markup)| {
            html! {
                form method="post" data-retry=[feedback.retry().filter(|_| is_shown)] {
                    @if is_shown { (ui::error(feedback.error.as_ref())) }
                    (self.browser.csrf_field()) (ui::hidden("flow_token", open.token.expose()))
                    @if let Some(who) = who { input hidden name="who" value=(who) autocomplete="username"; }
                    (inputs)
                    (widgets(branch, if is_shown { feedback } else { &FormFeedback { error: None, captcha: None } }, self.call.settings()))
                    (button)
                    @for method in &waiting { (begin(*method, creates)) }
                }
            }
        };
        let choose = if creates { "Protect your account" } else { "Confirm it is you" };
        let content = html! {
            @for (index, panel) in panels.iter().enumerate() {
                div data-panel=(panel.method.as_str()) hidden[index > 0] {
                    h1 { (panel.heading) }
                    @if let Some(who) = who { p.who { (ui::theirs(Some(who))) } }
                    (frame(index == 0, Some(panel.branch), &panel.parts))
                    @for other in panels.iter().filter(|it| it.method != panel.method) {
                        button.quiet.scripted type="button" data-show=(other.method.as_str()) { (instead(other.method)) }
                    }
                }
            }
            @if panels.is_empty() { h1 { (choose) } (frame(true, open.next.first(), &(html! {}, html! {}))) }
            p.links { a href=(self.browser.path_and_query()) { "Start again" } }
        };
        self.render_card(panels.first().map_or(choose, |panel| panel.heading), &content)
    }

    fn panel<'a>(
        &self,
        method: Method,
        branch: &'a NextBranch,
        creates: bool,
        feedback: &FormFeedback,
    ) -> Option<Panel<'a>> {
        let button =
            |label| html! { button.primary name="method" value=(method.as_str()) { (label) } };
        let (heading, parts) = match method {
            Method::Password if creates => (
                "Choose a password",
                (
                    fields::new_password("new_secret", "New password", self.call.settings(), true),
                    button("Set password"),
                ),
            ),
            Method::Password => {
                ("Enter your password", (fields::password("Password", true), button("Continue")))
            }
            Method::Totp if creates => (
                "Set up an authenticator app",
                (fields::new_authenticator(branch.new_totp.as_ref()?), button("Verify")),
            ),
            Method::Totp => {
                ("Enter your authenticator code", (fields::digits("Code"), button("Verify")))
            }
            Method::BackupCode => {
                ("Enter a backup code", (fields::code("Backup code", true), button("Verify")))
            }
            Method::EmailOtp => {
                let minutes = ui::duration(self.call.now().seconds_until(branch.code_expires_at?));
                let sent = if creates {
                    "We have sent you a code."
                } else {
                    "If there is such an account, we have sent a code to its address."
                };
                let again = html! { (button("Verify")) button name="begin" value="email_otp" formnovalidate { "Send another code" } };
                (
                    "Check your email",
                    (
                        html! { p { (sent) " It works for " (minutes) "." } (fields::digits("Code")) },
                        again,
                    ),
                )
            }
            Method::Passkey => {
                let label = if creates { "Create a passkey" } else { "Use your passkey" };
                let at_once = feedback.error.is_none() && feedback.captcha.is_none();
                (
                    label,
                    (
                        html! {},
                        fields::passkey(
                            branch.passkey_options.as_ref()?,
                            ("method", "passkey"),
                            label,
                            at_once,
                        ),
                    ),
                )
            }
        };
        Some(Panel { method, branch, heading, parts })
    }
}

/// The captcha that was just demanded or that is always needed, and the risk provider's.
pub(super) fn widgets(
    branch: Option<&NextBranch>,
    feedback: &FormFeedback,
    settings: &Settings,
) -> Markup {
    let always = branch
        .filter(|it| it.code_expires_at.is_none())
        .and_then(|it| it.captcha.as_ref())
        .filter(|hint| hint.required);
    html! {
        (captcha::widget("captcha_token", feedback.captcha.as_ref().or(always.map(|hint| &hint.demand)), settings))
        (captcha::widget("risk_token", branch.and_then(|it| it.risk.as_ref()), settings))
    }
}

pub(super) fn begin(method: Method, creates: bool) -> Markup {
    let label = match (method, creates) {
        (Method::Passkey, true) => "Create a passkey",
        (Method::Passkey, false) => "Use a passkey",
        (Method::Totp, _) => "Set up an authenticator app",
        _ => "Email me a code",
    };
    html! { button.scripted[method == Method::Passkey] name="begin" value=(method.as_str()) formnovalidate { (label) } }
}

fn instead(method: Method) -> &'static str {
    match method {
        Method::Password => "Use your password instead",
        Method::EmailOtp => "Use the emailed code instead",
        Method::Totp => "Use your authenticator app instead",
        Method::BackupCode => "Use a backup code instead",
        Method::Passkey => "Use a passkey instead",
    }
}
