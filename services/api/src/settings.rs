use std::collections::BTreeMap;

use actix_web::{HttpResponse, get, patch};
use gatebook_commands::TenantView;
use gatebook_domain::{
    Role,
    settings::{Document, Layer, Settings},
};
use gatebook_http::{Accepted, Answer, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SettingsPatch {
    /// A JSON merge patch. A null removes the runtime value. A `providers` list replaces the old
    /// one, but an entry with the same alias and type keeps the secrets and URL that it leaves out.
    #[schema(value_type = Settings)]
    config: Document,
    /// Up to 1000 characters. Required to turn `captcha.enabled` off.
    reason: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct SettingsInForce {
    /// Secrets show as `[secret]`, which can be sent back to leave them as they are.
    #[schema(value_type = Settings)]
    config: Document,
    /// The layer that each value comes from, by its path.
    sources: BTreeMap<String, Layer>,
}

/// Show the settings
#[utoipa::path(tag = "Settings", security(("key" = ["admin"])),
    responses((status = 200, description = "Every value in force", body = SettingsInForce)))]
#[get("/settings")]
pub(crate) async fn show_settings(request: Request) -> Answer {
    Ok(in_force(request.from_key(Role::Admin).await?.call.tenant()))
}

/// Change the settings
///
/// The change is in force on every node within a second. Only an operator key can change a URL.
#[utoipa::path(tag = "Settings", security(("key" = ["admin"])), request_body = SettingsPatch,
    responses((status = 200, description = "Every value in force", body = SettingsInForce)))]
#[patch("/settings")]
pub(crate) async fn patch_settings(request: Request<SettingsPatch>) -> Answer {
    let Accepted { call, body, .. } = request.from_key(Role::Admin).await?;
    let changed = call.patch_settings(&body.config, body.reason.as_deref()).await?;
    Ok(in_force(&changed))
}

fn in_force(tenant: &TenantView) -> HttpResponse {
    let (config, sources) = tenant.state().layers.describe(&tenant.settings);
    HttpResponse::Ok().json(SettingsInForce { config, sources })
}
