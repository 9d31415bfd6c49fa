use std::collections::BTreeMap;

use actix_web::{HttpResponse, get, patch, web::Data};
use gatebook_commands::admin::settings;
use gatebook_domain::{
    Refusal,
    settings::{Document, Layer, Settings, Shortfall},
    tenant::{
        Tenant,
        permissions::{ManageSettings, ReadHistory},
    },
    times,
};
use gatebook_http::{Accepted, Answer, Nothing, Request, Site};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct SettingsQuery {
    /// As they were at this RFC 3339 time, which is included, or at the end of this date (UTC).
    at: Option<String>,
}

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
    /// Where these settings are weaker than `profile: strict`.
    short_of_strict: Vec<Shortfall>,
    /// What these settings need and may not have, for people.
    warnings: Vec<&'static str>,
}

/// Show the settings, now or at a past time
///
/// With `at` it is a question about history, which an auditor may ask too.
#[utoipa::path(tag = "Settings", security(("key" = ["admin"])), params(SettingsQuery),
    responses((status = 200, description = "Every value in force", body = SettingsInForce)))]
#[get("/settings")]
pub(crate) async fn show_settings(
    request: Request<Nothing, SettingsQuery>,
    site: Data<Site>,
) -> Answer {
    if !request.has_parameter("at") {
        let call = request.from_key::<ManageSettings>().await?.call;
        return Ok(in_force(call.tenant().state(), call.settings(), &site));
    }
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    let at = times::moment(&query.at.unwrap_or_default(), call.now())?;
    let then = call.log().tenant_at(at).await?;
    if then.created_at.is_none() {
        return Err(Refusal::NotYetMade("tenant").into());
    }
    Ok(in_force(&then, &then.layers.resolve().map_err(Refusal::InvalidSettings)?, &site))
}

/// Change the settings
///
/// The change is in force on every node within a second. Only an operator key can change a URL.
#[utoipa::path(tag = "Settings", security(("key" = ["admin"])), request_body = SettingsPatch,
    responses((status = 200, description = "Every value in force", body = SettingsInForce)))]
#[patch("/settings")]
pub(crate) async fn patch_settings(request: Request<SettingsPatch>, site: Data<Site>) -> Answer {
    let Accepted { call, body, .. } = request.from_key::<ManageSettings>().await?;
    let changed = settings::patch(&call, &body.config, body.reason.as_deref()).await?;
    Ok(in_force(changed.state(), &changed.settings, &site))
}

fn in_force(tenant: &Tenant, settings: &Settings, site: &Site) -> HttpResponse {
    let (config, sources) = tenant.layers.describe(settings);
    HttpResponse::Ok().json(SettingsInForce {
        config,
        sources,
        short_of_strict: settings.short_of_strict(),
        warnings: site.mail_warning(settings).into_iter().collect(),
    })
}
