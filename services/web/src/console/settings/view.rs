//! The settings as a form for an admin, and as plain values for an auditor.

use std::collections::BTreeMap;

use gatebook_domain::{
    settings::{Document, Layer},
    tenant::permissions::Permission,
};
use maud::{Markup, html};
use serde_json::Value;

use super::{
    fields::{Field, Group, Kind, PROVIDER, PROVIDER_TYPE},
    typed, was,
};
use crate::{console::context::ConsoleContext, ui};

pub(super) struct View<'a> {
    pub(super) console: &'a ConsoleContext,
    /// With its secrets masked.
    pub(super) config: &'a Document,
    pub(super) sources: &'a BTreeMap<String, Layer>,
}

impl View<'_> {
    pub(super) fn groups(&self, groups: &[Group], can_try: bool) -> Markup {
        let cards = html! { @for group in groups { section.card.settings {
            div { h2 { (group.title) } @if self.console.may(Permission::ManageSettings) { p.hint { (group.about) } } }
            div.fields { @for field in group.fields { (self.field(field)) } }
        } } };
        if !self.console.may(Permission::ManageSettings) {
            return cards;
        }
        html! { form method="post" data-retry="keep" autocomplete="off" {
            (self.console.browser.csrf_field())
            (cards)
            div.card.inline.save {
                label { "Reason for the change" input name="reason" maxlength="1000" value=[self.console.browser.form.text("reason")]; }
                @if can_try { button name="do" value="try" { "Try on the last 7 days" } }
                button.primary name="do" value="save" { "Save" }
            }
        } }
    }

    fn field(&self, field @ Field(path, label, kind): &Field) -> Markup {
        let form = &self.console.browser.form;
        let value = self.in_force(path);
        let source = self.source(path);
        let in_force = field.text(value);
        let is_set = value.is_some_and(|it| !it.is_null());
        let before = was(form, path);
        let text = if before.is_some() && *kind != Kind::Secret {
            typed(form, field)
        } else {
            in_force.clone()
        };
        let reset = format!("reset.{path}");
        html! { div.field.whole[matches!(kind, Kind::Json | Kind::Lines)] data-setting=(path) {
            div.top {
                @if self.console.may(Permission::ManageSettings) { label for=(path) { (label) } } @else { span.label { (label) } }
                span.badge.info[source == Layer::Runtime] title="Where the value comes from" { (source.as_str()) }
            }
            @if self.console.may(Permission::ManageSettings) {
                (ui::hidden(&format!("was.{path}"), before.unwrap_or(in_force)))
                (control(field, &text, is_set))
                @if source == Layer::Runtime && (*path == PROVIDER_TYPE || !path.starts_with(PROVIDER)) {
                    label.check.hint { input type="checkbox" name=(reset) checked[form.text(&reset).is_some()]; "Remove this runtime value" }
                }
            } @else {
                @match kind {
                    Kind::Secret | Kind::Image => p { @if is_set { "Set" } @else { "Not set" } },
                    Kind::Switch => p { @if text == "true" { "On" } @else { "Off" } },
                    _ if text.is_empty() => p { "Not set" },
                    Kind::Json | Kind::Lines => pre tabindex="0" { (text) },
                    _ => p { (text) },
                }
            }
        } }
    }

    fn in_force(&self, path: &str) -> Option<&Value> {
        match path.strip_prefix(PROVIDER) {
            Some(name) => self.config.at("captcha.providers")?.get(0)?.get(name),
            None => self.config.at(path),
        }
    }

    /// A provider's secrets have sources of their own. A section's is the highest of its parts'.
    fn source(&self, path: &str) -> Layer {
        let own = |path: &str| self.sources.get(path).copied();
        let found = match path.strip_prefix(PROVIDER) {
            Some(name) => own(&format!("captcha.providers[0].{name}")).or(own("captcha.providers")),
            None => own(path).or(self
                .sources
                .iter()
                .filter(|(known, _)| known.starts_with(path))
                .map(|(_, layer)| *layer)
                .max()),
        };
        found.unwrap_or(Layer::Default)
    }
}

fn control(Field(path, _, kind): &Field, text: &str, is_set: bool) -> Markup {
    html! { @match kind {
        Kind::Switch => input id=(path) name=(path) type="checkbox" role="switch" value="true" checked[text == "true"];,
        Kind::Number => input id=(path) name=(path) type="number" step="any" min="0" value=(text) required;,
        Kind::Text => input id=(path) name=(path) value=(text) spellcheck="false";,
        Kind::Colour => input id=(path) name=(path) type="color" value=(text);,
        Kind::Secret => input id=(path) name=(path) type="password" autocomplete="new-password" placeholder=(if is_set { "Set, and not shown" } else { "" });,
        Kind::Image => {
            (ui::hidden(path, text))
            input id=(path) type="file" accept="image/png,image/jpeg,image/webp,image/svg+xml" data-into=(path);
        },
        Kind::Lines | Kind::Json => textarea id=(path) name=(path) rows=(text.lines().count().clamp(3, 24)) spellcheck="false" { (text) },
        Kind::Choice(choices) => select id=(path) name=(path) { @for choice in *choices { option selected[*choice == text] { (choice) } } },
    } }
}
