//! The JSON Schema of the settings file, for editors.

use gatebook_domain::settings::Settings;
use serde_json::{Value, json};
use utoipa::OpenApi;

use crate::ServerSettings;

#[derive(OpenApi)]
#[openapi(components(schemas(ServerSettings, Settings)))]
struct Types;

pub fn json_schema() -> Value {
    let types = json!(Types::openapi().components.map(|it| it.schemas)).to_string();
    let types: Value = serde_json::from_str(&types.replace("#/components/schemas/", "#/$defs/"))
        .unwrap_or_default();
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Gatebook settings",
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "server": {"$ref": "#/$defs/ServerSettings"},
            "tenants": {
                "type": "object",
                "propertyNames": {"pattern": "^[a-z0-9][a-z0-9_-]{0,62}$"},
                "additionalProperties": {"anyOf": [{"$ref": "#/$defs/Settings"}, {"type": "null"}]},
            },
        },
        "$defs": types,
    })
}
