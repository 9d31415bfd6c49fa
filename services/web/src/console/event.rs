//! One event: what it says, why its risk was what it was, and its proof.

use actix_web::web::Data;
use gatebook_context::Checkpoints;
use gatebook_domain::{
    Position, Refusal,
    event::Event,
    screening::risk::{FactorType, Risk, RiskLevel},
    settings::Settings,
    tenant::permissions::ReadHistory,
};
use gatebook_history::proofs::{self, InclusionProof, InclusionQuery};
use gatebook_store::Entry;
use maud::{Markup, html};

use super::{context::ConsoleContext, events};
use crate::{Answer, PageError, ui};

pub(super) async fn show(console: ConsoleContext, signer: Data<dyn Checkpoints>) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let log = call.log();
    let size = log.size().await?;
    let position = console
        .browser
        .part("position")
        .parse()
        .ok()
        .filter(|it: &Position| (0..size).contains(it));
    let position = position.ok_or(Refusal::NotFound("event"))?;
    let (entry, evidence) = gatebook_history::events::show(&call, position).await?;
    let actor = console.actors([entry.actor]).await?.pop().unwrap_or_default();
    let proof = proofs::inclusion(
        &call,
        signer.get_ref(),
        InclusionQuery { position: position.cast_unsigned(), size: None },
    )
    .await;
    let risk = match &entry.data {
        Event::LoginAttempted(data) => data.risk.as_ref(),
        Event::FlowRefused(data) => data.risk.as_ref(),
        _ => None,
    };
    let title = ui::event_name(&entry.data);
    let content = html! {
        div.heading {
            h1 { (title) " " (events::result(&entry.data)) }
            div.row {
                @if position > 0 { a.button href=(position - 1) { "Previous" } }
                @if position + 1 < size { a.button href=(position + 1) { "Next" } }
            }
        }
        div.grid {
            section.card { h2 { "Event " (position) } (facts(&console, &entry, &actor)) }
            @if let Some(risk) = risk { (explain(risk, &log.tenant_before(position).await?.layers.resolve().unwrap_or_default())) }
            (proved(&proof.map_err(PageError::from)))
        }
        (particulars(&console, &entry, &evidence))
        section.card { details { summary { "As JSON" } pre tabindex="0" { (serde_json::to_string_pretty(&entry).unwrap_or_default()) } } }
    };
    console.render(&title, &content)
}

fn facts(console: &ConsoleContext, entry: &Entry, actor: &Markup) -> Markup {
    let personal = entry.personal.clone().unwrap_or_default();
    let facts = [
        ("Time", ui::time(entry.time)),
        ("By", actor.clone()),
        ("Name", events::who(console, entry)),
        ("Address", events::address(console, entry)),
        ("User agent", ui::theirs(personal.user_agent)),
        ("Reason", ui::theirs(personal.reason)),
        ("Request", html! { code { (entry.request_id) } }),
    ];
    html! {
        @if let Event::AlertRaised(data) = &entry.data { p { (data.summary) } }
        dl.facts { @for (name, value) in facts.iter().filter(|(_, value)| !value.0.is_empty()) { dt { (name) } dd { (value) } } }
    }
}

/// With the weights that were in force at the time.
fn explain(risk: &Risk, settings: &Settings) -> Markup {
    let tone = ["good", "warn", "bad"]
        [RiskLevel::ALL.iter().position(|it| *it == risk.level).unwrap_or(0)];
    let weights = &settings.risk_assessment.weights;
    let action = ui::words(risk.action.as_str());
    html! { section.card {
        div.heading { h2 { "Risk " (format!("{:.2}", risk.risk_score)) } (ui::badge(tone, ui::words(risk.level.as_str()))) }
        p.hint { "Each factor's score times its weight. The action was: " (action.to_lowercase()) @if risk.monitor_only { ", recorded and not taken" } "." }
        ul.ranking { @for factor in &risk.factors { li {
            @let share = (factor.score * weights.of(factor.kind)).min(1.0);
            span {
                (ui::words(if factor.kind == FactorType::Provider { "outside_provider" } else { factor.kind.as_str() }))
                small { @for (name, count) in &factor.because { span { (ui::words(name)) ": " (count) } } }
            }
            progress value=(share) aria-hidden="true" {}
            b { (format!("{share:.2}")) }
        } } }
    } }
}

fn proved(proof: &Result<InclusionProof, PageError>) -> Markup {
    html! { section.card {
        div.heading {
            h2 { "Inclusion proof" }
            @if let Ok(proof) = proof { @if proof.holds { (ui::badge("good", "Holds")) } @else { (ui::badge("bad", "Not what was signed")) } }
        }
        @match proof {
            Err(error) => (ui::error(Some(error))),
            Ok(InclusionProof { proof, checkpoint, .. }) => {
                p { (proof.hashes.len()) " hashes lead from this event to the signed root of " (ui::count(proof.size.cast_signed(), "event")) "." }
                p.hint { "This server checked that. To rely on nobody, export the event and run " code { "gatebook audit verify" } "." }
                details { summary { "Audit path" } pre tabindex="0" { (proof.hashes.join("\n")) } }
                details { summary { "Checkpoint" } pre tabindex="0" { (checkpoint.as_deref().unwrap_or_default()) } }
            }
        }
    } }
}

fn particulars(console: &ConsoleContext, entry: &Entry, evidence: &[Entry]) -> Markup {
    match &entry.data {
        Event::AlertRaised(_) => {
            html! { section.card { h2 { "Evidence" } (events::table(console, evidence, "None can be read.")) } }
        }
        Event::SettingsChanged(data) => {
            let value = |value: &serde_json::Value| html! { @if value.is_null() { span.hint { "Not set" } } @else { code { (value) } } };
            let rows =
                data.changes.iter().map(|it| [ui::text(&it.path), value(&it.old), value(&it.new)]);
            html! { section.card { h2 { "Changes to the " (data.layer.as_str()) " layer" } (ui::table(["Setting", "Before", "After"], rows, "None.")) } }
        }
        _ => html! {},
    }
}
