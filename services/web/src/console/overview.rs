use actix_web::web::Data;
use gatebook_commands::{Failure, admin::unlisted_proxy, sign_in::captcha::health};
use gatebook_context::{Checkpoints, SignError};
use gatebook_domain::{
    Seconds, Time, event::Personal, screening::provider_health::ProviderState,
    tenant::permissions::ReadHistory,
};
use gatebook_history::{
    alerts::{self, AlertQuery},
    stats::{self, Stats, StatsQuery},
    trends::{self, Leader},
};
use maud::{Markup, html};

use super::{alerts::severity, chart, context::ConsoleContext};
use crate::{Answer, PageError, ui};

/// Each range's name, the length of its bars, and their number.
const RANGES: [(&str, Seconds, usize); 4] =
    [("1 hour", 60, 60), ("24 hours", 3600, 24), ("7 days", 21_600, 28), ("28 days", 86_400, 28)];
const ALERTS_SHOWN: u32 = 5;

pub(super) async fn show(console: ConsoleContext, signer: Data<dyn Checkpoints>) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let now = call.now();
    let (range, step, count) = RANGES
        .into_iter()
        .find(|it| Some(it.0) == console.browser.query.text("range"))
        .unwrap_or(RANGES[1]);
    let end = Time::default() + (now.unix() as Seconds / step + 1) * step;
    let start = end - step * count as Seconds;
    let totals =
        stats::totals(&call, &StatsQuery { from: Some(start.to_string()), to: None }).await?;
    let steps = trends::by_outcome(&call, start, step, count).await?;
    let [addresses, names] = trends::leaders(&call, start).await?;
    let between = |from: Time, to: Time| {
        console.search_link(&[
            ("type", "LoginAttempted"),
            ("from", &from.to_string()),
            ("to", &to.to_string()),
        ])
    };
    let content = html! {
        div.heading {
            h1 { "Overview" }
            nav.tabs aria-label="Range" { @for (name, ..) in RANGES {
                a href=(format!("?range={}", name.replace(' ', "+"))) aria-current=[(name == range).then_some("true")] { (name) }
            } }
        }
        (warnings(&console).await?)
        @if totals.stale { p.notice.warn { "The read models are behind, so the latest events are missing here." } }
        (figures(&totals))
        section.card { h2 { "Attempts by outcome" } (chart::attempts(start, step, &steps, between)) }
        div.grid {
            (open_alerts(&console).await?)
            (health(&console, signer.get_ref(), &totals).await?)
            (leaders(&console, ("Top addresses", "ip"), &addresses, |it| Some(it.ip?.to_string())))
            (leaders(&console, ("Targeted accounts", "identifier"), &names, |it| Some(it.identifier.as_ref()?.to_string())))
        }
    };
    console.render("Overview", &content)
}

/// What an operator has yet to put right.
async fn warnings(console: &ConsoleContext) -> Result<Markup, Failure> {
    let commands = &console.browser.commands;
    Ok(html! {
        @if let Some(proxy) = unlisted_proxy::last_seen(commands).await? { p.notice.warn {
            "Requests from " code { (proxy) } " carry forwarding headers, which are ignored. If that is your proxy, every user seems to have its address: add it to "
            code { "server.trusted_proxies" } "."
        } }
        @if commands.store().is_upgrading() { p.notice.warn {
            "Nodes of the earlier release are still connected. Until the last has gone, rows that no node wrote are not noticed."
        } }
    })
}

fn figures(totals: &Stats) -> Markup {
    let figures = [
        ("Attempts", totals.attempts.total),
        ("Sign-ins", totals.sign_ins),
        ("Registrations", totals.registrations),
        ("Lockouts", totals.lockouts),
        ("Bots stopped", totals.bots_blocked),
    ];
    html! { dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (ui::number(figure)) } } } } }
}

async fn open_alerts(console: &ConsoleContext) -> Result<Markup, PageError> {
    let call = console.permit::<ReadHistory>()?;
    let query = AlertQuery {
        acknowledged: Some(false),
        limit: Some(ALERTS_SHOWN),
        ..AlertQuery::default()
    };
    let open = alerts::list(&call, &query).await?.alerts;
    Ok(html! { section.card {
        div.heading { h2 { "Open alerts" } a href=(console.link("/alerts")) { "All alerts" } }
        @if open.is_empty() { p.empty { "None." } }
        ul.lines { @for alert in &open { li {
            a.plain href=(console.link(&format!("/events/{}", alert.position))) { (alert.data.summary) }
            (severity(alert.data.severity))
        } } }
    } })
}

async fn health(
    console: &ConsoleContext,
    signer: &dyn Checkpoints,
    Stats { captcha, .. }: &Stats,
) -> Result<Markup, Failure> {
    let call = console.permit::<ReadHistory>()?;
    let log = call.log();
    let lag = call
        .node()
        .lags()
        .await?
        .into_iter()
        .find(|it| it.tenant == log.tenant().as_str())
        .map_or(0, |it| it.feed);
    let checkpoint = match signer.current(log).await {
        Ok(signed) => {
            html! { (ui::count(signed.head.size.cast_signed(), "event")) " " code title=(signed.head.root) { (signed.head.root.to_string()[..8]) "…" } " " (ui::badge("good", "Signed")) }
        }
        Err(SignError::Broken(_) | SignError::Halted) => ui::badge("bad", "Signing has stopped"),
        Err(_) => ui::badge("warn", "Behind"),
    };
    let answered = captcha.solved + captcha.failed;
    Ok(html! { section.card {
        h2 { "Health" }
        dl.facts {
            dt { "Latest checkpoint" } dd { (checkpoint) }
            dt { "Feed lag" } dd { (ui::count(lag, "event")) }
            dt { "Captcha success" } dd {
                @if answered == 0 { "None answered" } @else { (captcha.solved * 100 / answered) "% of " (ui::count(answered, "answer")) }
                ", " (ui::number(captcha.shown)) " shown"
            }
            @for (provider, health) in health::provider_states(&call).await? {
                @let tone = match health.state { ProviderState::Working => "good", ProviderState::Unknown => "", _ => "bad" };
                dt { "Provider " (provider.alias()) }
                dd {
                    (ui::badge(tone, ui::words(health.state.as_str())))
                    @if let Some(error) = health.last_error.filter(|_| tone == "bad") { " " (error.detail) }
                }
            }
        }
    } })
}

fn leaders(
    console: &ConsoleContext,
    (title, filter): (&str, &str),
    leaders: &[Leader],
    value: fn(&Personal) -> Option<String>,
) -> Markup {
    let most = leaders.first().map_or(1, |leader| leader.failures);
    let rows = leaders
        .iter()
        .filter_map(|leader| Some((value(leader.latest.personal.as_ref()?)?, leader.failures)));
    html! { section.card {
        div.heading { h2 { (title) } span.hint title=(format!("Among the last {}", ui::number(trends::FAILURES_RANKED))) { "Failed attempts" } }
        @if leaders.is_empty() { p.empty { "No failed attempts in this time." } }
        ul.ranking { @for (name, failures) in rows { li {
            a href=(console.search_link(&[(filter, &name)])) { (ui::theirs(Some(&name))) }
            progress max=(most) value=(failures) aria-hidden="true" {}
            b { (ui::number(failures)) }
        } } }
    } }
}
