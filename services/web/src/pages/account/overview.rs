use std::fmt::Display;

use gatebook_commands::{LiveSession, account::passkeys};
use gatebook_domain::{
    account::Account,
    event::{Event, Method},
};
use gatebook_history::events::own::{self, PageQuery, Sessions};
use gatebook_store::Entry;
use maud::{Markup, html};

use crate::{Answer, PageError, pages::PageContext, ui};

const SAID: [(&str, &str); 7] = [
    ("password", "Your password has been changed."),
    (
        "breached",
        "Your password has been changed, but it has appeared in a data breach. Choose another.",
    ),
    ("email", "Your email address is verified."),
    ("codes", "Your authenticator app and backup codes are ready."),
    ("passkey", "Your passkey has been added."),
    ("removed", "It has been removed."),
    ("ended", "Signed out there."),
];

impl PageContext {
    pub(super) async fn account(&self, live: &LiveSession, error: Option<&PageError>) -> Answer {
        let account = live.account.state();
        let sessions = own::sessions_of(&self.call, live).await?;
        let activity =
            own::of_user(&self.call, live.user_id, &PageQuery { limit: Some(30), cursor: None })
                .await?;
        let content = html! { div.wide {
            div.heading {
                div { h1 { "Your account" } p.who { (ui::theirs(account.identifier())) } }
                (self.action("sign_out", "", "Sign out"))
            }
            (ui::error(error))
            @if !self.browser.is_post() { (ui::done(self.browser.query.text("done"), &SAID)) }
            (self.credentials(account))
            (self.passkeys(account))
            (self.sessions(&sessions))
            (self.devices(account))
            (recent(&activity.events))
        } };
        Ok(self.render("Your account", &content))
    }

    fn action(&self, action: &str, id: impl Display, label: &str) -> Markup {
        html! { form method="post" { (self.browser.csrf_field()) (ui::hidden("id", id)) button name="do" value=(action) { (label) } } }
    }

    fn credentials(&self, account: &Account) -> Markup {
        let line = |name, state: Markup, buttons: Markup| html! { li { div { h3 { (name) } p { (state) } } div.row { (buttons) } } };
        let email = account.names.email.as_ref();
        let has_totp = account.has(Method::Totp);
        let is_low = account.backup_codes_left() <= self.call.settings().mfa.low_backup_codes;
        html! { section.card {
            h2 { "Signing in" }
            ul.lines {
                (line("Email address", html! {
                    @if email.is_none() { "None" } @else {
                        (ui::theirs(email)) " "
                        @if account.email_verified { (ui::badge("good", "Verified")) } @else { (ui::badge("warn", "Not verified")) }
                    }
                }, html! {
                    @if email.is_some() && !account.email_verified { (self.action("verify_email", "", "Verify email")) }
                    (self.action("ask", "email", if email.is_some() { "Change email" } else { "Add email" }))
                }))
                @if account.has(Method::Password) {
                    (line("Password", ui::text("Set"), self.action("ask", "password", "Change password")))
                } @else if email.is_some() {
                    (line("Password", ui::text("None"), html! { a.button href=(self.link("recover")) { "Set a password" } }))
                }
                @if has_totp {
                    (line("Authenticator app", ui::badge("good", "On"), html! { (self.action("start_totp", "", "Replace app")) (self.action("ask", "remove_totp", "Remove app")) }))
                    (line("Backup codes", html! { (account.backup_codes_left()) " left " @if is_low { (ui::badge("warn", "Running low")) } }, self.action("ask", "new_codes", "Make new codes")))
                } @else {
                    (line("Authenticator app", ui::text("A second factor keeps out anyone who learns your password."), self.action("start_totp", "", "Set up app")))
                }
            }
        } }
    }

    fn passkeys(&self, account: &Account) -> Markup {
        let rows = account.passkeys.iter().map(|it| {
            [
                ui::theirs(Some(&it.name)),
                ui::local_time(it.created_at),
                it.last_used_at.map_or(ui::text("Never"), ui::local_time),
                self.action("remove_passkey", it.id, "Remove"),
            ]
        });
        html! { @if passkeys::are_offered(&self.call) || !account.passkeys.is_empty() { section.card {
            div.heading { h2 { "Passkeys" } div.scripted { (self.action("start_passkey", "", "Add a passkey")) } }
            (ui::table(["Name", "Added", "Last used", ""], rows, "A passkey signs you in with your fingerprint, face or PIN."))
        } } }
    }

    fn sessions(&self, Sessions { sessions, .. }: &Sessions) -> Markup {
        let rows = sessions.iter().map(|own| {
            let it = &own.session;
            let action = if own.current {
                ui::badge("good", "This session")
            } else {
                self.action("end_session", it.id, "Sign out there")
            };
            [
                ui::device(it.user_agent.as_deref()),
                place(it.ip.as_ref(), it.country.as_deref()),
                ui::local_time(it.created_at),
                action,
            ]
        });
        html! { section.card {
            div.heading { h2 { "Sessions" } @if sessions.len() > 1 { (self.action("end_others", "", "Sign out everywhere else")) } }
            (ui::table(["Device", "From", "Signed in", ""], rows, "Your sessions will show here in a moment."))
        } }
    }

    fn devices(&self, account: &Account) -> Markup {
        let rows = account.devices.live(self.call.now()).rev().map(|it| {
            [
                ui::device(it.user_agent.as_deref()),
                ui::local_time(it.last_used_at),
                self.action("forget_device", it.id, "Forget"),
            ]
        });
        html! { section.card {
            h2 { "Known devices" }
            p.hint { "These meet fewer checks, and still work while a stranger has your password locked." }
            (ui::table(["Device", "Last used", ""], rows, "None."))
        } }
    }
}

fn recent(events: &[Entry]) -> Markup {
    let notable = events.iter().filter(|it| {
        !matches!(
            it.data,
            Event::SessionStarted(_) | Event::DeviceRemembered(_) | Event::TotpEnrolmentStarted(_)
        )
    });
    let rows = notable.take(12).map(|entry| {
        let what = html! { (ui::event_name(&entry.data)) @if let Event::LoginAttempted(data) = &entry.data { " " (ui::outcome(data.outcome)) } };
        let from = entry.personal.as_ref().map(|it| place(it.ip, it.country.as_deref())).unwrap_or_default();
        [what, from, ui::local_time(entry.time)]
    });
    html! { section.card { h2 { "Recent activity" } (ui::table(["What", "From", "When"], rows, "Nothing yet.")) } }
}

fn place(ip: Option<impl Display>, country: Option<&str>) -> Markup {
    html! { (ui::theirs(ip)) @if let Some(country) = country { " (" (country) ")" } }
}
