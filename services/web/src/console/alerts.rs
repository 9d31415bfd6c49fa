use gatebook_commands::admin::alerts::acknowledge;
use gatebook_domain::{
    EventId,
    event::Severity,
    tenant::permissions::{Permission, ReadHistory},
};
use gatebook_history::alerts::{self, AlertQuery, ListedAlert};
use maud::{Markup, html};

use super::{context::ConsoleContext, events::pager};
use crate::{Answer, ui};

pub(super) async fn serve(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let asked = &console.browser.query;
    let form = &console.browser.form;
    let mut error = None;
    if console.action().is_some() {
        match console.after(
            acknowledge(&console.permit()?, EventId(form.id()?), form.text("reason")).await,
            "/alerts?done=yes",
        ) {
            Ok(answer) => return answer,
            Err(refused) => error = Some(refused),
        }
    }
    let is_past = asked.text("acknowledged") == Some("true");
    let query: AlertQuery =
        asked.read(&["cursor"], &[("acknowledged", &is_past.to_string()), ("limit", "30")])?;
    let page = alerts::list(&call, &query).await?;
    let mut actors = console
        .actors(page.alerts.iter().filter_map(|it| Some(it.acknowledgement.as_ref()?.actor)))
        .await?
        .into_iter();
    let content = html! {
        div.heading {
            h1 { "Alerts" }
            nav.tabs aria-label="State" {
                a href=(console.link("/alerts")) aria-current=[(!is_past).then_some("true")] { "Open" }
                a href=(console.link("/alerts?acknowledged=true")) aria-current=[is_past.then_some("true")] { "Acknowledged" }
            }
        }
        (console.notices(error.as_ref(), &[("yes", "The alert is acknowledged.")]))
        section.card {
            @if page.alerts.is_empty() { p.empty { @if is_past { "None has been acknowledged." } @else { "No alert is open." } } }
            ul.lines { @for alert in &page.alerts { li {
                (describe(&console, alert))
                @if let Some(answer) = &alert.acknowledgement {
                    p.hint { (actors.next().unwrap_or_default()) ", " (ui::time(answer.time)) br; (ui::theirs(answer.reason.as_ref())) }
                } @else if console.may(Permission::AcknowledgeAlerts) {
                    div.inline { (console.form(&html! {
                        (ui::hidden("id", alert.id))
                        input name="reason" aria-label="Note" placeholder="Note (optional)" maxlength="1000" autocomplete="off";
                        button name="do" value="acknowledge" { "Acknowledge" }
                    })) }
                }
            } } }
            (pager(query.cursor.is_some(), page.end.next_cursor.as_deref(), &console.link("/alerts"), &asked.encode(&["acknowledged"], &[])))
        }
    };
    console.render("Alerts", &content)
}

fn describe(console: &ConsoleContext, alert: &ListedAlert) -> Markup {
    let personal = alert.personal.clone().unwrap_or_default();
    let address =
        personal.ip_address.map(|it| it.to_string()).or(personal.ip.map(|it| it.to_string()));
    html! { div {
        h2 { (ui::words(alert.data.rule.as_str())) " " (severity(alert.data.severity)) }
        p { (alert.data.summary) }
        p.hint.row {
            (ui::time(alert.time))
            @if let Some(name) = &personal.identifier {
                @let link = alert.user_id.map_or_else(|| console.search_link(&[("identifier", name.as_str())]), |id| console.link(&format!("/users/{id}")));
                a href=(link) { (ui::theirs(Some(name))) }
            }
            @if let Some(address) = address { a href=(console.search_link(&[("ip", &address)])) { (address) } }
            a href=(console.link(&format!("/events/{}", alert.position))) { "Evidence" }
        }
    } }
}

pub(super) fn severity(severity: Severity) -> Markup {
    let tone = match severity {
        Severity::Low => "info",
        Severity::Medium => "warn",
        Severity::High | Severity::Critical => "bad",
    };
    ui::badge(tone, ui::words(severity.as_str()))
}
