//! The settings pages. Only what was changed on the form goes into the patch, so it undoes nothing
//! that someone else changed meanwhile, and values keep their sources.

mod backtest;
mod fields;
mod view;

use std::collections::BTreeMap;

use gatebook_commands::admin::settings;
use gatebook_domain::{
    Refusal,
    settings::{Document, Layer, Settings},
    tenant::permissions::{ManageSettings, ReadHistory},
};
use gatebook_history::backtest::BacktestBody;
use maud::{Markup, html};
use serde_json::{Map, Value, json};

use self::{
    fields::{Field, Group, Kind, PAGES, PROVIDER, PROVIDER_TYPE, SECURITY},
    view::View,
};
use super::context::ConsoleContext;
use crate::{Answer, PageError, form::Form, ui};

const WEEK: u32 = 7 * 86_400;

pub(super) async fn serve(console: ConsoleContext) -> Answer {
    let call = console.permit::<ReadHistory>()?;
    let form = &console.browser.form;
    // Trying settings is part of changing them, although it changes nothing.
    let change = console.action().map(|_| console.permit::<ManageSettings>()).transpose()?;
    let is_security = console.browser.query.text("tab") != Some("pages");
    let (groups, here) = if is_security {
        (SECURITY, "/settings?tab=security")
    } else {
        (PAGES, "/settings?tab=pages")
    };
    let (config, sources) = call.tenant().state().layers.describe(call.settings());
    let tried = match change.map(|change| (change, patch(groups, form, (&config, &sources)))) {
        None => Ok(None),
        Some((_, Err(refusal))) => Err(PageError::from(refusal)),
        Some((_, Ok(patch))) if patch.is_empty() => {
            Err(Refusal::Forbidden("Nothing has been changed on this page.").into())
        }
        Some((_, Ok(config))) if console.action() == Some("try") => {
            let body =
                BacktestBody { config, from: Some((call.now() - WEEK).to_string()), to: None };
            gatebook_history::backtest::run(&call, &body).await.map(Some).map_err(PageError::from)
        }
        Some((change, Ok(patch))) => match console.after(
            settings::patch(&change, &patch, form.text("reason")).await.map(drop),
            &format!("{here}&done=saved"),
        ) {
            Ok(answer) => return answer,
            Err(refused) => Err(refused),
        },
    };
    let view = View { console: &console, config: &config, sources: &sources };
    let result =
        tried.as_ref().ok().and_then(Option::as_ref).map(|result| backtest::show(&console, result));
    let content = html! {
        div.heading {
            h1 { "Settings" }
            nav.tabs aria-label="Settings" {
                a href="?tab=security" aria-current=[is_security.then_some("true")] { "Security" }
                a href="?tab=pages" aria-current=[(!is_security).then_some("true")] { "Pages" }
            }
        }
        (console.notices(tried.as_ref().err(), &[("saved", "Saved. It is in force on every node within a second.")]))
        (result.unwrap_or_default())
        @if is_security { (short_of_strict(&console, call.settings())) }
        (view.groups(groups, is_security))
    };
    console.render("Settings", &content)
}

fn short_of_strict(console: &ConsoleContext, settings: &Settings) -> Markup {
    let rows = settings
        .short_of_strict()
        .into_iter()
        .map(|it| [html! { code { (it.path) } }, ui::text(it.description)]);
    html! {
        @if let Some(warning) = console.browser.site.mail_warning(settings) { p.notice.warn { (warning.replace('`', "")) } }
        section.card #strict {
            h2 { "Short of the strict profile" }
            (ui::table(["Setting", "What falls short"], rows, "Nothing. This tenant meets it."))
        }
    }
}

/// What the form has for a field. A box that is not ticked sends nothing.
fn typed(form: &Form, Field(path, _, kind): &Field) -> String {
    let unset = if *kind == Kind::Switch { "false" } else { "" };
    form.text(path).unwrap_or(unset).replace("\r\n", "\n")
}

fn was(form: &Form, path: &str) -> Option<String> {
    form.raw(&format!("was.{path}")).map(|text| text.trim().replace("\r\n", "\n"))
}

fn patch(
    groups: &[Group],
    form: &Form,
    (config, sources): (&Document, &BTreeMap<String, Layer>),
) -> Result<Document, Refusal> {
    let mut patch = json!({});
    let mut provider = Map::new();
    let mut set =
        |path: &str, value| *path.split('.').fold(&mut patch, |place, key| &mut place[key]) = value;
    for field @ Field(path, _, kind) in groups.iter().flat_map(|group| group.fields) {
        let text = typed(form, field);
        let was = was(form, path);
        let is_same =
            |was: &str| was == text || *kind == Kind::Colour && was.eq_ignore_ascii_case(&text);
        match (path.strip_prefix(PROVIDER), was.filter(|was| !is_same(was))) {
            (None, _) if is_reset(form, path) => set(path, Value::Null),
            (_, None) => {}
            (Some(name), _) => drop(provider.insert(name.to_owned(), field.value(&text)?)),
            (None, Some(was)) if *kind == Kind::Json => {
                set(path, changed_flows(&field.value(&was)?, field.value(&text)?))
            }
            (None, _) => set(path, field.value(&text)?),
        }
    }
    if is_reset(form, PROVIDER_TYPE) {
        set("captcha.providers", Value::Null);
    } else if !provider.is_empty() {
        set("captcha.providers", with_first(config, provider, form));
        // Listing a provider would otherwise change a mode that is only a default.
        if sources.get("captcha.mode") == Some(&Layer::Default)
            && patch["captcha"].get("mode").is_none()
        {
            patch["captcha"]["mode"] = config.at("captcha.mode").cloned().unwrap_or_default();
        }
    }
    Ok(Document(patch.as_object().cloned().unwrap_or_default()))
}

fn is_reset(form: &Form, path: &str) -> bool {
    form.text(&format!("reset.{path}")).is_some()
}

/// The kinds of flow that were edited. One that was deleted has an empty list.
fn changed_flows(was: &Value, mut typed: Value) -> Value {
    if typed.is_null() {
        typed = json!({});
    }
    if let Some(kinds) = typed.as_object_mut() {
        for kind in was.as_object().into_iter().flat_map(Map::keys) {
            kinds.entry(kind).or_insert(json!([]));
        }
        kinds.retain(|kind, flows| was[kind] != *flows);
    }
    typed
}

/// The list of providers with its first one changed. One of another type starts from what the form has.
fn with_first(config: &Document, changes: Map<String, Value>, form: &Form) -> Value {
    let mut list =
        config.at("captcha.providers").and_then(Value::as_array).cloned().unwrap_or_default();
    let old = (!list.is_empty()).then(|| list.remove(0)).and_then(|it| it.as_object().cloned());
    let mut first = old.unwrap_or_default();
    if first.is_empty() || changes.contains_key("type") {
        first.retain(|name, _| name == "alias" || name == "hostnames");
        first.extend(["type", "site_key", "fallback"].into_iter().filter_map(|name| {
            Some((name.to_owned(), form.text(&format!("{PROVIDER}{name}"))?.into()))
        }));
    }
    first.extend(changes);
    let is_built_in = first.get("type").is_some_and(|kind| kind == "altcha");
    first.retain(|name, value| {
        !value.is_null() && (!is_built_in || name == "type" || name == "alias")
    });
    if !is_built_in || !list.is_empty() {
        list.insert(0, first.into());
    }
    list.into()
}
