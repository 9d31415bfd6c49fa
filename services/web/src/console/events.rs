//! Searching the history. The filters are the page's query, so a search can be shared as a link.

use actix_web::{HttpResponse, http::header::ContentType, web::Data};
use gatebook_context::Checkpoints;
use gatebook_domain::{
    event::{Event, Outcome},
    tenant::permissions::ReadHistory,
};
use gatebook_history::{
    events::{self, filter::EventQuery},
    export,
};
use gatebook_store::Entry;
use maud::{Markup, html};

use super::{alerts::severity, context::ConsoleContext};
use crate::{Answer, PageError, form::with_query, ui};

const FILTERS: [&str; 7] = ["identifier", "ip", "type", "outcome", "user_id", "from", "to"];
const HEADINGS: [&str; 5] = ["Time", "Event", "Result", "Name", "Address"];

pub(super) async fn show(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let asked = &console.browser.query;
    let filters = asked.encode(&FILTERS, &[]);
    let cursor = asked.text("cursor");
    let size = call.log().size().await?;
    let found = async {
        let query: EventQuery = asked
            .read(&[&FILTERS[..], &["cursor"]].concat(), &[("order", "desc"), ("limit", "50")])?;
        Ok::<_, PageError>(events::search(&call, &query).await?)
    };
    let found = found.await;
    let content = html! {
        div.heading {
            h1 { "Events" }
            form.row method="post" action=(with_query(&console.link("/events/export"), &filters)) data-plain {
                (console.browser.csrf_field())
                span.hint { "Export" }
                @for format in ["jsonl", "csv", "ocsf"] { button name="format" value=(format) { (format.to_uppercase()) } }
            }
        }
        (filter_form(&console))
        (ui::error(found.as_ref().err()))
        @if let Ok(page) = &found { section.card {
            @let after = page.events.first().map_or(0, |it| it.position).max(if page.end.stale { 0 } else { size - 1 });
            div.heading {
                h2 { "Latest first" }
                @if cursor.is_none() {
                    label.check.scripted { input type="checkbox" data-tail=(format!("{}?{filters}", console.link("/events/tail"))) data-after=(after); "Live" }
                }
            }
            @if page.end.stale { p.notice.warn { "The search index is behind, so the latest events may be missing." } }
            (table(&console, &page.events, "No event matches."))
            (pager(cursor.is_some(), page.end.next_cursor.as_deref(), &console.link("/events"), &filters))
        } }
    };
    console.render("Events", &content)
}

/// The rows that have come since a position. In a flood, only the latest 50.
pub(super) async fn tail(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let asked = &console.browser.query;
    let query = |more: &[_]| asked.read::<EventQuery>(&FILTERS, more);
    let mut page = events::poll(
        &call,
        &query(&[("cursor", asked.text("after").unwrap_or("0")), ("limit", "50")])?,
    )
    .await?;
    page.events.reverse();
    if page.end.next_cursor.is_some() {
        page = events::poll(&call, &query(&[("order", "desc"), ("limit", "50")])?).await?;
    }
    let mut response = HttpResponse::Ok();
    if let Some(latest) = page.events.first() {
        response.insert_header(("gatebook-after", latest.position));
    }
    let rows =
        html! { @for entry in &page.events { (ui::table_row(HEADINGS, row(&console, entry))) } };
    Ok(response
        .content_type(ContentType::html())
        .insert_header(("content-security-policy", "default-src 'none'"))
        .body(rows.into_string()))
}

pub(super) async fn export(console: ConsoleContext, signer: Data<dyn Checkpoints>) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let query = console
        .browser
        .query
        .read(&FILTERS, &[("format", console.browser.form.text("format").unwrap_or("jsonl"))])?;
    let file = export::start(&call, signer.into_inner(), &query).await?;
    Ok(gatebook_http::download(file.name, file.media_type, file.chunks))
}

fn filter_form(console: &ConsoleContext) -> Markup {
    let asked = &console.browser.query;
    let input = |name, label, example| html! { label { (label) input name=(name) value=[asked.text(name)] placeholder=(example) spellcheck="false" autocomplete="off"; } };
    let select = |name, label, mut values: Vec<&str>| {
        values.sort_unstable();
        let other = asked.text(name).filter(|given| !values.contains(given));
        html! { label { (label) select name=(name) {
            option value="" { "Any" }
            @if let Some(other) = other { option selected { (other) } }
            @for value in values { option value=(value) selected[asked.text(name) == Some(value)] { (ui::words(value)) } }
        } } }
    };
    html! { form.card.filters role="search" {
        (input("identifier", "Name", "ada@example.com"))
        (input("ip", "Address or range", "203.0.113.0/24"))
        (select("type", "Event", Event::TYPES.to_vec()))
        (select("outcome", "Outcome", Outcome::ALL.iter().map(|it| it.as_str()).collect()))
        (input("from", "From", "2026-12-21"))
        (input("to", "To", "2026-12-21T18:00:00Z"))
        (input("user_id", "User id", ""))
        div.row { button.primary { "Search" } a.button href=(console.link("/events")) { "Clear" } }
    } }
}

/// It is there also when empty, for the live tail to add to.
pub(super) fn table(console: &ConsoleContext, events: &[Entry], empty: &str) -> Markup {
    html! {
        table.events hidden[events.is_empty()] { (ui::table_head(HEADINGS)) tbody { @for entry in events { (ui::table_row(HEADINGS, row(console, entry))) } } }
        @if events.is_empty() { p.empty { (empty) } }
    }
}

pub(super) fn pager(is_past_first: bool, next: Option<&str>, path: &str, query: &str) -> Markup {
    html! { @if is_past_first || next.is_some() { p.row.pager {
        @if is_past_first { a.button href=(with_query(path, query)) { "First page" } }
        @if let Some(cursor) = next { a.button href=(format!("{path}?cursor={cursor}&{query}")) { "Next page" } }
    } } }
}

fn row(console: &ConsoleContext, entry: &Entry) -> [Markup; 5] {
    let name = html! { a href=(console.link(&format!("/events/{}", entry.position))) { (ui::event_name(&entry.data)) } };
    [ui::time(entry.time), name, result(&entry.data), who(console, entry), address(console, entry)]
}

pub(super) fn result(event: &Event) -> Markup {
    match event {
        Event::LoginAttempted(data) => ui::outcome(data.outcome),
        Event::FlowRefused(data) => ui::badge("bad", ui::words(data.cause.as_str())),
        Event::RequestRefused(data) => ui::badge("bad", ui::words(data.cause.as_str())),
        Event::RefusalsCounted(data) => ui::badge(
            "bad",
            format!("{} × {}", ui::number(data.count.into()), ui::words(data.cause.as_str())),
        ),
        Event::CaptchaFailed(data) => ui::badge("warn", ui::words(data.cause.as_str())),
        Event::AlertRaised(data) => {
            html! { (severity(data.severity)) " " (ui::words(data.rule.as_str())) }
        }
        Event::SettingsChanged(data) => ui::text(ui::count(data.changes.len() as i64, "value")),
        _ => html! {},
    }
}

pub(super) fn who(console: &ConsoleContext, entry: &Entry) -> Markup {
    let Some(personal) = &entry.personal else {
        return html! { span.hint { @if entry.user_id.is_some() && !entry.expires { "Erased" } @else { "Erased or expired" } } };
    };
    match (entry.user_id, &personal.identifier) {
        (Some(id), name) => {
            html! { a.plain href=(console.link(&format!("/users/{id}"))) { @if name.is_some() { (ui::theirs(name.as_ref())) } @else { "A guest" } } }
        }
        (None, Some(name)) => {
            html! { a.plain href=(console.search_link(&[("identifier", name.as_str())])) { (ui::theirs(Some(name))) } }
        }
        (None, None) => html! {},
    }
}

pub(super) fn address(console: &ConsoleContext, entry: &Entry) -> Markup {
    let personal = entry.personal.as_ref();
    let address = personal.and_then(|it| {
        it.ip_address.map(|range| range.to_string()).or(it.ip.map(|ip| ip.to_string()))
    });
    html! {
        @if let Some(address) = address { a.plain href=(console.search_link(&[("ip", &address)])) { (address) } }
        @if let Some(country) = personal.and_then(|it| it.country.as_ref()) { " " span.hint { (country) } }
    }
}
