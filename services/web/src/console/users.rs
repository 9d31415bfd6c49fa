use gatebook_domain::{account::views::UserDetails, tenant::permissions::ReadHistory};
use gatebook_history::users::{self, UserQuery};
use maud::{Markup, html};

use super::{context::ConsoleContext, events::pager};
use crate::{Answer, PageError, ui};

pub(super) async fn show(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let asked = &console.browser.query;
    let path = console.link("/users");
    let only_locked = asked.text("locked").is_some();
    let found = async {
        let query: UserQuery = asked.read(&["identifier", "cursor"], &[("limit", "50")])?;
        Ok::<_, PageError>(users::page(&call, query, only_locked).await?)
    };
    let found = found.await;
    let row = |it: &UserDetails| {
        let name = html! { a href=(format!("{path}/{}", it.user.id)) { (ui::theirs(it.user.email.as_ref().or(it.user.username.as_ref()))) } };
        [name, status(it), factors(it), ui::time(it.created_at)]
    };
    let empty = match (asked.text("identifier"), only_locked) {
        (Some(_), _) => "No such user. A name must be given in full.",
        (None, true) => "Nobody is locked.",
        (None, false) => "Nobody has registered yet.",
    };
    let content = html! {
        h1 { "Users" }
        (console.notices(found.as_ref().err(), &[("erased", "The user has been erased.")]))
        form.card.filters.short role="search" {
            label { "Email or username" input name="identifier" value=[asked.text("identifier")] spellcheck="false" autocomplete="off"; }
            label.check { input type="checkbox" name="locked" checked[only_locked]; "Locked only" }
            div.row { button.primary { "Search" } }
        }
        @if let Ok((users, end)) = &found { section.card {
            (ui::table(["Name", "Status", "Second factors", "Registered"], users.iter().map(row), empty))
            (pager(asked.text("cursor").is_some(), end.next_cursor.as_deref(), &path, &asked.encode(&["locked"], &[])))
        } }
    };
    console.render("Users", &content)
}

pub(super) fn is_locked(user: &UserDetails) -> bool {
    user.lockout.counters.values().any(|counter| counter.locked)
}

pub(super) fn status(user: &UserDetails) -> Markup {
    match user.disabled {
        true => ui::badge("", "Disabled"),
        false if is_locked(user) => ui::badge("bad", "Locked"),
        false if user.demo => ui::badge("info", "Demo"),
        false => ui::badge("good", "Active"),
    }
}

pub(super) fn factors(UserDetails { mfa, .. }: &UserDetails) -> Markup {
    let app = mfa.totp.then(|| {
        format!("Authenticator app, {}", ui::count(mfa.backup_codes_left.into(), "backup code"))
    });
    let held: Vec<_> = app
        .into_iter()
        .chain((mfa.passkeys > 0).then(|| ui::count(mfa.passkeys.into(), "passkey")))
        .collect();
    html! { @if held.is_empty() { span.hint { "None" } } @else { (held.join(", ")) } }
}
