use actix_web::{HttpResponse, delete, get, post};
use gatebook_commands::account::api_secret;
use gatebook_domain::{Secret, Time};
use gatebook_http::{Answer, ContextOnly, Request};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
struct NewApiSecret {
    /// Shown once. Send it as `captcha_token`, beside the password.
    api_secret: Secret,
    created_at: Time,
}

#[derive(Serialize, ToSchema)]
struct ApiSecretState {
    exists: bool,
    created_at: Option<Time>,
}

/// Create my API secret
///
/// For clients that cannot show a captcha. It replaces any earlier one, and ends with a change of
/// password. Needs a recent sign-in.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 201, description = "The secret", body = NewApiSecret)))]
#[post("/me/api-secret")]
pub(crate) async fn create_api_secret(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    let (api_secret, created_at) = api_secret::create(&request.call, &live).await?;
    Ok(HttpResponse::Created().json(NewApiSecret { api_secret, created_at }))
}

/// Do I have an API secret?
#[utoipa::path(tag = "My account", security(("session" = [])),
    responses((status = 200, description = "Whether, and since when", body = ApiSecretState)))]
#[get("/me/api-secret")]
pub(crate) async fn show_api_secret(request: Request) -> Answer {
    let (_, live) = request.from_user().await?;
    let created_at = live.account.state().api_secret.map(|secret| secret.created_at);
    Ok(HttpResponse::Ok().json(ApiSecretState { exists: created_at.is_some(), created_at }))
}

/// Revoke my API secret
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "It has stopped working")))]
#[delete("/me/api-secret")]
pub(crate) async fn revoke_api_secret(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    api_secret::revoke(&request.call, &live).await?;
    Ok(HttpResponse::NoContent().finish())
}
