//! The page at `/docs`, rendered from the OpenAPI document. It has no script and loads nothing.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::Value;

const SECTIONS: [&str; 12] = [
    "Signing in",
    "Sessions",
    "My account",
    "Users",
    "History",
    "Proofs",
    "Alerts",
    "Addresses",
    "Settings",
    "Keys",
    "Tenants",
    "Health",
];

pub(super) fn render(api: &Value) -> String {
    let operations = entries(&api["paths"])
        .flat_map(|(path, item)| entries(item).map(move |(method, it)| (path, method, it)));
    let operations: Vec<_> = operations.collect();
    let under =
        |section: &'static str| operations.iter().filter(move |(.., it)| it["tags"][0] == section);
    let sections = || SECTIONS.into_iter().filter(|section| under(section).next().is_some());
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { "Gatebook API" }
                style { (PreEscaped(include_str!("docs.css"))) }
            }
            body { main {
                h1 { "Gatebook API " small { (text(&api["info"]["version"])) } }
                p {
                    "Bodies are JSON. Every error is a " a href="#Problem" { "Problem" } ". "
                    "This page is made from " a href="openapi.json" { "openapi.json" } "."
                }
                nav { @for section in sections().chain(["Schemas"]) { a href={ "#" (anchor(section)) } { (section) } " " } }
                @for section in sections() {
                    h2 id=(anchor(section)) { (section) }
                    @for (path, method, it) in under(section) { (operation(path, method, it)) }
                }
                h2 id=(anchor("Schemas")) { "Schemas" }
                @for (name, schema) in entries(&api["components"]["schemas"]) {
                    article id=(name) { h3 { (name) } p { (prose(&schema["description"])) } (definition(schema)) }
                }
            } }
        }
    };
    page.into_string()
}

fn operation(path: &str, method: &str, operation: &Value) -> Markup {
    let body = |holder: &Value| holder["content"]["application/json"].get("schema").map(type_of);
    let in_query = items(&operation["parameters"]).filter(|it| it["in"] == "query");
    html! {
        article id=(text(&operation["operationId"])) {
            h3 { (text(&operation["summary"])) }
            p { code { span.method { (method) } " " (path) } }
            p { (prose(&operation["description"])) }
            table {
                tr { th { "Caller" } td colspan="2" { (caller(&operation["security"][0])) } }
                @for it in in_query {
                    tr { th { code { "?" (text(&it["name"])) } } td { (type_of(&it["schema"])) } td { (prose(&it["description"])) } }
                }
                @if let Some(schema) = body(&operation["requestBody"]) { tr { th { "Body" } td colspan="2" { (schema) } } }
                @for (status, it) in entries(&operation["responses"]).filter(|(status, _)| *status != "default") {
                    tr { th { (status) } td { (body(it).unwrap_or_default()) } td { (prose(&it["description"])) } }
                }
            }
        }
    }
}

fn caller(security: &Value) -> Markup {
    html! {
        @if let Some(role) = security["key"][0].as_str() {
            "An " (role) " key, in " code { "X-Api-Key" }
        } @else if security["session"].is_array() {
            "A user, with " code { "Authorization: Bearer" }
        } @else {
            "Anyone"
        }
    }
}

fn definition(schema: &Value) -> Markup {
    html! {
        @if schema["allOf"].is_array() {
            @for part in items(&schema["allOf"]) { (definition(part)) }
        } @else if schema["properties"].is_object() {
            table { @for (name, field) in entries(&schema["properties"]) {
                @let described = items(&field["oneOf"]).find_map(|it| it.get("description"));
                tr {
                    th { code { (name) } @if items(&schema["required"]).any(|it| it == name) { " " small { "required" } } }
                    td { (type_of(field)) }
                    td { (prose(described.unwrap_or(&field["description"]))) }
                }
            } }
        } @else {
            p { (type_of(schema)) }
        }
    }
}

fn type_of(schema: &Value) -> Markup {
    let joined = |parts: &Value, word: &str, show: fn(&Value) -> Markup| {
        html! { @for (index, part) in items(parts).enumerate() { @if index > 0 { (word) } (show(part)) } }
    };
    html! {
        @if let Some((_, name)) = text(&schema["$ref"]).rsplit_once('/') {
            a href={ "#" (name) } { (name) }
        } @else if schema["enum"].is_array() {
            (joined(&schema["enum"], ", ", |it| html! { code { (text(it)) } }))
        } @else if let Some(choices) = schema.get("oneOf").or(schema.get("anyOf")) {
            (joined(choices, " or ", type_of))
        } @else if schema["allOf"].is_array() {
            (joined(&schema["allOf"], " and ", type_of))
        } @else if schema["items"].is_object() {
            "list of " (type_of(&schema["items"]))
        } @else if schema["properties"].is_object() {
            "{ " @for (name, field) in entries(&schema["properties"]) { code { (name) } ": " (type_of(field)) "; " } "}"
        } @else if schema["type"].is_array() {
            (joined(&schema["type"], " or ", |it| html! { (text(it)) }))
        } @else {
            (schema["type"].as_str().unwrap_or("any"))
        }
    }
}

/// Doc comments mark code with backticks.
fn prose(value: &Value) -> Markup {
    html! { @for (index, part) in text(value).split('`').enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}

fn anchor(section: &str) -> String {
    format!("section-{}", section.to_lowercase().replace(' ', "-"))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}
