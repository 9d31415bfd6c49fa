//! One user: their state at any time, their timeline, and what an admin can do to them.

use gatebook_commands::{
    Failure, Permitted,
    admin::{erasure, users::administer},
};
use gatebook_domain::{
    Refusal, UserId,
    account::{administration::AdminAction, views::UserDetails},
    tenant::permissions::{ManageUsers, Permission, ReadHistory},
};
use gatebook_history::{
    events::{self, filter::EventQuery},
    users::one::{self, AtQuery, UserState},
};
use maud::{Markup, html};

use super::{context::ConsoleContext, events as event_list, users};
use crate::{Answer, PageError, form::Form, ui};

const SAID: [(&str, &str); 4] = [
    ("unlock", "The user is unlocked."),
    ("disable", "The user is disabled, and their sessions have ended."),
    ("enable", "The user is enabled."),
    ("reset", "Their second factors are removed, and their sessions have ended."),
];

pub(super) async fn serve(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let id = UserId(console.browser.part("id").parse().map_err(|_| Refusal::NotFound("user"))?);
    let mut error = None;
    if let Some(action) = console.action() {
        let next = if action == "erase" {
            "/users?done=erased".to_owned()
        } else {
            format!("/users/{id}?done={action}")
        };
        match console.after(act(&console.permit()?, &console.browser.form, id, action).await, &next)
        {
            Ok(answer) => return answer,
            Err(refused) => error = Some(refused),
        }
    }
    let state_at = async |at| one::show(&call, id, &AtQuery { at: Some(at) }, |state| state).await;
    let now = state_at(call.now().to_string()).await?.value;
    let then = match console.browser.query.text("at") {
        Some(at) => Some(state_at(in_utc(at)).await.map_err(PageError::from)),
        None => None,
    };
    let query: EventQuery = console
        .browser
        .query
        .read(&["cursor"], &[("user_id", &id.to_string()), ("order", "desc"), ("limit", "25")])?;
    let timeline = events::search(&call, &query).await?;
    let user = &now.user.user;
    let content = html! {
        h1 { @if user.guest { "A guest" } (ui::theirs(user.email.as_ref().or(user.username.as_ref()))) " " (users::status(&now.user)) }
        (console.notices(error.as_ref(), &SAID))
        div.grid {
            section.card {
                h2 { @match &then { Some(Ok(then)) => { "As it was on " (ui::time(then.at.unwrap_or_default())) }, _ => "Now" } }
                @match &then { Some(Ok(then)) => (state(&then.value)), Some(Err(error)) => (ui::error(Some(error))), None => (state(&now)) }
                form.inline {
                    label { "State at (UTC)" input type="datetime-local" step="1" name="at" value=[console.browser.query.text("at")]; }
                    button { "Show" }
                }
            }
            @if console.may(Permission::ManageUsers) { (actions(&console, &now.user)) }
        }
        section.card {
            div.heading { h2 { "Timeline" } a href=(console.search_link(&[("user_id", &id.to_string())])) { "Filter or export" } }
            (event_list::table(&console, &timeline.events, "Nothing yet."))
            (event_list::pager(query.cursor.is_some(), timeline.end.next_cursor.as_deref(), &console.link(&format!("/users/{id}")), ""))
        }
    };
    console.render("User", &content)
}

/// A browser's field for a time has no zone, and leaves out seconds that are zero. The whole second counts.
pub(super) fn in_utc(typed: &str) -> String {
    match typed.len() {
        16 => format!("{typed}:00.999999Z"),
        19 => format!("{typed}.999999Z"),
        _ => typed.to_owned(),
    }
}

async fn act(
    call: &Permitted<ManageUsers>,
    form: &Form,
    id: UserId,
    action: &str,
) -> Result<(), Failure> {
    let reason = form.text("reason").ok_or_else(|| Refusal::invalid("reason", "is required"))?;
    let action = match action {
        "unlock" => AdminAction::Unlock,
        "disable" => AdminAction::Disable,
        "enable" => AdminAction::Enable,
        "reset" => AdminAction::ResetMfa,
        "erase" if form.text("sure").is_some() => {
            return erasure::erase(
                call,
                id,
                Some(reason.to_owned()),
                form.text("reference").map(str::to_owned),
            )
            .await;
        }
        _ => return Err(Refusal::NotFound("action").into()),
    };
    administer(call, id, action, Some(reason)).await.map(drop)
}

fn state(UserState { user: details, sessions }: &UserState) -> Markup {
    let user = &details.user;
    let sessions = sessions.as_deref().unwrap_or_default();
    html! { dl.facts {
        dt { "Status" } dd { (users::status(details)) }
        @if user.email.is_some() { dt { "Email" } dd { (ui::theirs(user.email.as_ref())) @if !user.email_verified { " " span.hint { "not verified" } } } }
        @if user.username.is_some() { dt { "Username" } dd { (ui::theirs(user.username.as_ref())) } }
        dt { "Id" } dd { code { (user.id) } }
        dt { "Registered" } dd { (ui::time(details.created_at)) }
        dt { "Second factors" } dd { (users::factors(details)) }
        @for (kind, counter) in details.lockout.counters.iter().filter(|(_, it)| it.failed_attempts > 0) {
            dt { (ui::words(kind.as_str())) }
            dd { (ui::count(counter.failed_attempts.into(), "failure")) @if let Some(until) = counter.locked_until { ", locked until " (ui::time(until)) } }
        }
        dt { "Sessions" }
        dd {
            @if sessions.is_empty() { span.hint { "None" } }
            @for it in sessions.iter().take(5) { div { (ui::device(it.user_agent.as_deref())) " " span.hint { (ui::theirs(it.ip.as_ref())) ", level " (it.aal) } } }
            @if sessions.len() > 5 { span.hint { "and " (sessions.len() - 5) " more" } }
        }
    } }
}

fn actions(console: &ConsoleContext, user: &UserDetails) -> Markup {
    let action = |name: &str, label: &str, effect: &str, more: Markup| {
        html! {
            details.action name="action" open[console.action() == Some(name)] {
                summary { (label) }
                (console.form(&html! {
                    p.hint { (effect) }
                    label { "Reason" input name="reason" maxlength="1000" required autocomplete="off"; }
                    (more)
                    button.primary[name != "erase"].danger[name == "erase"] name="do" value=(name) { (label) " now" }
                }))
            }
        }
    };
    let erasing = html! {
        label { "Reference, which is kept (optional)" input name="reference" maxlength="64" placeholder="DSR-1042" autocomplete="off"; }
        label.check { input type="checkbox" name="sure" required data-gate; "I understand that this cannot be undone" }
    };
    html! { section.card {
        h2 { "Actions" }
        (action("unlock", "Unlock", "Clears every counter of failures.", html! {}))
        @if user.disabled { (action("enable", "Enable", "Lets them sign in again.", html! {})) }
        @else { (action("disable", "Disable", "Ends their sessions, and keeps them from signing in.", html! {})) }
        @if user.mfa.totp || user.mfa.passkeys > 0 {
            (action("reset", "Reset second factors", "Removes their authenticator app, backup codes and passkeys. Be sure who is asking.", html! {}))
        }
        (action("erase", "Erase", "Makes all that is personal in their history unreadable, this reason too, and frees their names.", erasing))
    } }
}
