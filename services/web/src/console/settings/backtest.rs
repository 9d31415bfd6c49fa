use gatebook_domain::backtest::OutcomeChange;
use gatebook_history::backtest::BacktestResult;
use maud::{Markup, html};

use crate::{console::context::ConsoleContext, ui};

pub(super) fn show(
    console: &ConsoleContext,
    BacktestResult { report, not_replayed, caveats, .. }: &BacktestResult,
) -> Markup {
    let figures = [
        ("Sign-ins refused", report.sign_ins.refused),
        ("Sign-ins challenged", report.sign_ins.challenged),
        ("Would enrol MFA", report.sign_ins.would_enrol),
        ("Failures stopped sooner", report.failures_stopped_sooner),
        ("Refusals lifted", report.refusals_lifted),
    ];
    let row = |change: &OutcomeChange| {
        let examples = html! { @for it in &change.examples { div {
            a href=(console.link(&format!("/events/{}", it.position))) target="_blank" { (ui::time(it.time)) } " " (ui::theirs(it.identifier.as_ref()))
        } } };
        let proposed = change.proposed.map_or(ui::badge("", "Not known"), ui::outcome);
        [
            ui::outcome(change.recorded),
            proposed,
            ui::text(ui::number(change.count.cast_signed())),
            examples,
        ]
    };
    html! { section.card.backtest {
        h2 tabindex="-1" autofocus {
            (ui::number(report.changed.cast_signed())) " of " (ui::count(report.attempts.cast_signed(), "attempt")) " in the last 7 days would have ended differently"
        }
        p.hint { "Nothing has been saved. Your changes are still in the form below." }
        dl.figures { @for (name, figure) in figures { div { dt { (name) } dd { (ui::number(figure.cast_signed())) } } } }
        @if !report.changes.is_empty() { (ui::table(["Was", "Would be", "Attempts", "Examples"], report.changes.iter().map(row), "")) }
        ul.hint {
            @for caveat in caveats { li { (caveat) } }
            @if !not_replayed.is_empty() { li { "A replay cannot show the effect of " (not_replayed.join(", ")) "." } }
        }
    } }
}
