use actix_web::{HttpResponse, get};
use gatebook_commands::sign_in::captcha::{challenge, health};
use gatebook_domain::{
    event::Purpose, screening::provider_health::ProviderHealth, settings::ProviderType,
    tenant::permissions::ManageSettings,
};
use gatebook_http::{Answer, Nothing, Request};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ChallengeQuery {
    /// Limits the solution to one kind of flow, such as `login`.
    action: Option<Purpose>,
    /// A `geetestv3` provider to start, in place of the built-in captcha.
    alias: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ProviderStates {
    providers: Vec<ProviderReport>,
}

#[derive(Serialize, ToSchema)]
struct ProviderReport {
    alias: String,
    #[serde(rename = "type")]
    kind: ProviderType,
    /// Whether generated flows use it now.
    in_use: bool,
    #[serde(flatten)]
    health: ProviderHealth,
}

/// Get a captcha challenge
///
/// An ALTCHA v2 proof of work. Send the widget's payload as `captcha_token`. It works once, on any
/// node, for this tenant, within 10 minutes.
#[utoipa::path(tag = "Signing in", params(ChallengeQuery),
    responses((status = 200, description = "What the widget starts from", body = Object)))]
#[get("/captcha/challenge")]
pub(crate) async fn captcha_challenge(request: Request<Nothing, ChallengeQuery>) -> Answer {
    let request = request.from_anyone().await?;
    Ok(HttpResponse::Ok().json(
        challenge::issue(&request.call, request.query.alias.as_deref(), request.query.action)
            .await?,
    ))
}

/// Show how the captcha providers are doing
///
/// From the calls of all nodes. Changing a provider's settings gives it a clean record.
#[utoipa::path(tag = "Settings", security(("key" = ["admin"])),
    responses((status = 200, description = "Each provider's recent state", body = ProviderStates)))]
#[get("/captcha/providers")]
pub(crate) async fn captcha_providers(request: Request) -> Answer {
    let call = request.from_key::<ManageSettings>().await?.call;
    let in_use = health::in_place_of(&call, call.settings().captcha.first_provider()).await?;
    let reports = health::provider_states(&call).await?.into_iter().map(|(provider, health)| {
        ProviderReport {
            alias: provider.alias().to_owned(),
            kind: provider.kind,
            in_use: provider == in_use
                || Some(provider) == call.settings().risk_assessment.providers.first(),
            health,
        }
    });
    Ok(HttpResponse::Ok().json(ProviderStates { providers: reports.collect() }))
}
