//! Parts that the pages and the console share. `maud` escapes everything that is put into them.

use std::fmt::Display;

use gatebook_domain::{
    Role, Seconds, Time,
    event::{Event, Outcome},
};
use maud::{Markup, html};

use crate::PageError;

pub(crate) fn error(error: Option<&PageError>) -> Markup {
    html! { @if let Some(error) = error { p.notice.bad role="alert" { (error) } } }
}

/// `said` picks one of the fixed texts, so that a link cannot put words on our page.
pub(crate) fn done(said: Option<&str>, texts: &[(&str, &str)]) -> Markup {
    let text = texts.iter().find(|(key, _)| Some(*key) == said);
    html! { @if let Some((_, text)) = text { p.notice.good role="status" { (text) } } }
}

pub(crate) fn hidden(name: &str, value: impl Display) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

/// On a phone each row becomes a block, with the headings as labels.
pub(crate) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [Markup; N]>,
    empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.empty { (empty) } } @else {
            table { (table_head(headings)) tbody { @for cells in rows { (table_row(headings, cells)) } } }
        }
    }
}

pub(crate) fn table_head<const N: usize>(headings: [&str; N]) -> Markup {
    html! { thead { tr { @for heading in headings {
        th scope="col" { @if heading.is_empty() { span.unseen { "Actions" } } @else { (heading) } }
    } } } }
}

pub(crate) fn table_row<const N: usize>(headings: [&str; N], cells: [Markup; N]) -> Markup {
    html! { tr { @for (heading, cell) in headings.into_iter().zip(cells) { td data-label=(heading) { (cell) } } } }
}

pub(crate) fn text(value: impl Display) -> Markup {
    html! { (value) }
}

/// Text that a stranger wrote cannot turn the direction of what stands around it.
pub(crate) fn theirs(value: Option<impl Display>) -> Markup {
    html! { @if let Some(value) = value { bdi { (value) } } }
}

pub(crate) fn badge(tone: &str, label: impl Display) -> Markup {
    html! { span.badge.(tone) { (label) } }
}

pub(crate) fn outcome(outcome: Outcome) -> Markup {
    let tone = match outcome {
        Outcome::Accepted => "good",
        Outcome::WrongSecret
        | Outcome::UnknownIdentifier
        | Outcome::Disabled
        | Outcome::Abandoned => "warn",
        Outcome::CaptchaRequired => "info",
        _ => "bad",
    };
    badge(tone, words(outcome.as_str()))
}

pub(crate) fn time(time: Time) -> Markup {
    html! { time datetime=(time) title=(time) { (time.utc().format("%-d %b %Y, %H:%M:%S")) } }
}

/// Our script puts it into the reader's own zone.
pub(crate) fn local_time(time: Time) -> Markup {
    html! { time datetime=(time) data-local { (time.utc().format("%-d %b %Y, %H:%M UTC")) } }
}

/// Rounded up.
pub(crate) fn duration(seconds: Seconds) -> String {
    let (unit, name) = match seconds {
        ..60 => (1, "second"),
        60..=5400 => (60, "minute"),
        5401..=172_800 => (3600, "hour"),
        _ => (86_400, "day"),
    };
    count(seconds.div_ceil(unit).into(), name)
}

pub(crate) fn count(count: i64, thing: &str) -> String {
    format!("{} {thing}{}", number(count), if count == 1 { "" } else { "s" })
}

pub(crate) fn number(number: i64) -> String {
    let digits: Vec<_> = number.to_string().chars().collect();
    digits.rchunks(3).rev().map(String::from_iter).collect::<Vec<_>>().join(",")
}

/// `wrong_secret` and `LoginAttempted` as the start of a sentence.
pub(crate) fn words(name: &str) -> String {
    let spaced: String = name
        .chars()
        .flat_map(|c| [c.is_uppercase().then_some('_'), Some(c.to_ascii_lowercase())])
        .flatten()
        .collect();
    let word = |word: &str| {
        if matches!(word, "ip" | "mfa" | "api" | "totp" | "otp") {
            word.to_uppercase()
        } else {
            word.to_owned()
        }
    };
    let mut text =
        spaced.split('_').filter(|it| !it.is_empty()).map(word).collect::<Vec<_>>().join(" ");
    text.get_mut(..1).map(str::make_ascii_uppercase);
    text
}

/// What an event was, in a few words.
pub(crate) fn event_name(event: &Event) -> String {
    match event {
        Event::LoginAttempted(data) => format!("{} attempt", words(data.method.as_str())),
        other => words(other.type_name()),
    }
}

/// A browser and a system, where the text names ones that are well known.
pub(crate) fn device(user_agent: Option<&str>) -> Markup {
    let find = |names: &[(&str, &'static str)]| {
        names.iter().find(|(mark, _)| user_agent.is_some_and(|it| it.contains(mark))).map(|it| it.1)
    };
    let browser = find(&[
        ("Edg/", "Edge"),
        ("Firefox/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("Safari/", "Safari"),
    ]);
    let system = find(&[
        ("Android", "Android"),
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Windows", "Windows"),
        ("Mac OS", "macOS"),
        ("Linux", "Linux"),
    ]);
    match browser.zip(system) {
        Some((browser, system)) => html! { span title=[user_agent] { (browser) " on " (system) } },
        None => theirs(Some(
            user_agent.unwrap_or("Unknown device").chars().take(80).collect::<String>(),
        )),
    }
}

pub(crate) fn role(role: Role) -> &'static str {
    match role {
        Role::Operator => "Operator",
        Role::Admin => "Admin",
        Role::Auditor => "Auditor",
        Role::App => "App",
    }
}
