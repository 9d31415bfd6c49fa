//! Completes the OpenAPI document that the routes generate, and serves it.

use std::sync::{LazyLock, OnceLock};

use actix_web::{
    HttpResponse, get,
    http::header::{self, ContentType},
    web::{Bytes, Data},
};
use gatebook_domain::{Network, TenantId, event::Outcome};
use gatebook_http::{Problem, Routes};
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::{Wiring, docs};

/// Schemas that only parameters and errors use, and which the routes therefore do not collect.
#[derive(OpenApi)]
#[openapi(components(schemas(Problem, TenantId, Network, Outcome)))]
struct Shared;

#[derive(Default)]
pub(super) struct LazyReference(OnceLock<Reference>);

impl LazyReference {
    fn get(&self, wiring: &Wiring) -> &Reference {
        self.0.get_or_init(|| Reference::new(wiring))
    }
}

struct Reference {
    document: Bytes,
    page: Bytes,
}

impl Reference {
    fn new(wiring: &Wiring) -> Self {
        let mut routes = utoipa::openapi::OpenApi::default();
        super::routes(&mut Routes::Described(&mut routes), &wiring.roles);
        routes.merge(Shared::openapi());
        let mut api = json!(routes);
        api["info"] = json!({
            "title": "Gatebook",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "An authentication service whose audit log is its only source of truth.",
        });
        api["servers"] =
            json!([{"url": wiring.config.server.public_url.as_deref().unwrap_or("/")}]);
        api["components"]["securitySchemes"] = json!({
            "key": {"type": "apiKey", "in": "header", "name": "X-Api-Key"},
            "session": {"type": "http", "scheme": "bearer"},
        });
        // Many types of event have the same fields. It is `type`, beside the data, that tells them apart.
        if let Some(Value::Object(data)) = api.pointer_mut("/components/schemas/EventData") {
            let types = data.remove("oneOf");
            data.extend(types.map(|types| ("anyOf".to_owned(), types)));
        }
        widen_unsigned(&mut api);
        allow_nulls_in_patches(&mut api);
        for (path, item) in api["paths"].as_object_mut().into_iter().flatten() {
            for (_, operation) in item.as_object_mut().into_iter().flatten() {
                complete(path, operation);
            }
        }
        Self { page: docs::render(&api).into(), document: api.to_string().into() }
    }
}

/// The generator calls an unsigned 32-bit number `int32`, which holds only half of them.
fn widen_unsigned(schema: &mut Value) {
    if schema.get("format").is_some_and(|it| it == "int32") && schema.get("minimum").is_some() {
        schema["format"] = "int64".into();
        schema["maximum"] = schema.get("maximum").cloned().unwrap_or(u32::MAX.into());
    }
    match schema {
        Value::Object(fields) => fields.values_mut().for_each(widen_unsigned),
        Value::Array(items) => items.iter_mut().for_each(widen_unsigned),
        _ => {}
    }
}

/// Settings in a request are a JSON merge patch, where a null removes a value.
fn allow_nulls_in_patches(api: &mut Value) {
    let schemas = &mut api["components"]["schemas"];
    if schemas.get("Settings").is_none() {
        return;
    }
    let patch = as_patch(&schemas["Settings"], schemas);
    for (name, schema) in schemas.as_object_mut().into_iter().flatten() {
        if let Some(config) =
            schema.pointer_mut("/properties/config").filter(|_| name != "SettingsInForce")
        {
            *config = serde_json::from_str(
                &config.to_string().replace("/Settings\"", "/PartialSettings\""),
            )
            .unwrap_or_default();
        }
    }
    schemas["PartialSettings"] = patch;
}

fn as_patch(schema: &Value, schemas: &Value) -> Value {
    let referred = schema
        .get("$ref")
        .or(schema.pointer("/oneOf/0/$ref").filter(|_| schema["oneOf"].get(1).is_none()));
    let name = referred.and_then(Value::as_str).and_then(|it| it.rsplit('/').next());
    let mut patch = name
        .map(|name| &schemas[name])
        .filter(|it| it["type"] == "object")
        .unwrap_or(schema)
        .clone();
    let or_null =
        |field: &mut Value| *field = json!({"anyOf": [as_patch(field, schemas), {"type": "null"}]});
    if let Some(Value::Object(fields)) = patch.get_mut("properties") {
        fields.values_mut().for_each(or_null);
    }
    patch.get_mut("additionalProperties").into_iter().filter(|it| it.is_object()).for_each(or_null);
    patch.get_mut("items").into_iter().for_each(|item| *item = as_patch(item, schemas));
    patch
}

/// Adds what every operation has in common: its path's parameters, and the form of its errors.
fn complete(path: &str, operation: &mut Value) {
    let tenant = ("tenant", json!({"$ref": "#/components/schemas/TenantId"}));
    let mut id = json!({"type": "string", "format": "uuid"});
    if path.contains("/ip-") {
        id = json!({"anyOf": [id, {"$ref": "#/components/schemas/Network"}]});
    }
    let in_path = [tenant, ("id", id)]
        .into_iter()
        .filter(|(name, _)| path.contains(&format!("{{{name}}}")))
        .map(|(name, schema)| json!({"name": name, "in": "path", "required": true, "schema": schema}));
    let others =
        operation["parameters"].as_array().into_iter().flatten().filter(|it| it["in"] != "path");
    operation["parameters"] = in_path.chain(others.cloned()).collect();
    operation["responses"]["default"] = json!({
        "description": "An error, which `code` names",
        "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}},
    });
}

#[get("/openapi.json")]
pub(super) async fn document(reference: Data<LazyReference>, wiring: Data<Wiring>) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(ContentType::json())
        .body(reference.get(&wiring).document.clone())
}

#[get("/asyncapi.json")]
pub(super) async fn feed_document() -> HttpResponse {
    static DOCUMENT: LazyLock<String> =
        LazyLock::new(|| gatebook_publisher::asyncapi().to_string());
    HttpResponse::Ok().content_type(ContentType::json()).body(DOCUMENT.as_str())
}

#[get("/docs")]
pub(super) async fn page(reference: Data<LazyReference>, wiring: Data<Wiring>) -> HttpResponse {
    let policy =
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";
    HttpResponse::Ok()
        .content_type(ContentType::html())
        .insert_header((header::CONTENT_SECURITY_POLICY, policy))
        .body(reference.get(&wiring).page.clone())
}
