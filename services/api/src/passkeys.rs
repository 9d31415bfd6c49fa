use actix_web::{HttpResponse, delete, get, patch, post};
use gatebook_commands::account::passkeys;
use gatebook_domain::{PasskeyId, Time, account::passkey, input::Object};
use gatebook_http::{Answer, Context, ContextOnly, Request};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{signed_in::NewSession, with_context};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPasskeyBody {
    /// What `navigator.credentials.create` gave, as JSON.
    #[schema(value_type = Object)]
    credential: Map<String, Value>,
    /// A label, of up to 100 characters.
    name: Option<String>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NameBody {
    name: String,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(NewPasskeyBody, NameBody);

#[derive(Serialize, ToSchema)]
struct PasskeyEnrolment {
    /// For `navigator.credentials.create`.
    options: Value,
    expires_at: Time,
}

#[derive(Serialize, ToSchema)]
struct Passkeys {
    passkeys: Vec<Passkey>,
}

#[derive(Serialize, ToSchema)]
struct Passkey {
    id: PasskeyId,
    name: String,
    created_at: Time,
    last_used_at: Option<Time>,
}

#[derive(Serialize, ToSchema)]
struct AddedPasskey {
    #[serde(flatten)]
    passkey: Passkey,
    /// With `session.rotate_tokens`, if the level rose: the new token, in place of the one that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    session: Option<NewSession>,
}

impl From<&passkey::Passkey> for Passkey {
    fn from(it: &passkey::Passkey) -> Self {
        Self {
            id: it.id,
            name: it.name.clone(),
            created_at: it.created_at,
            last_used_at: it.last_used_at,
        }
    }
}

/// List my passkeys
#[utoipa::path(tag = "My account", security(("session" = [])),
    responses((status = 200, description = "Oldest first", body = Passkeys)))]
#[get("/me/passkeys")]
pub(crate) async fn list_passkeys(request: Request) -> Answer {
    let (_, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(Passkeys {
        passkeys: live.account.state().passkeys.iter().map(Into::into).collect(),
    }))
}

/// Start enrolling a passkey or security key
///
/// Needs a recent sign-in. Nothing changes until this session confirms it, within 10 minutes.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 200, description = "What the browser needs", body = PasskeyEnrolment)))]
#[post("/me/passkeys")]
pub(crate) async fn start_passkey_enrolment(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    let (options, expires_at) = passkeys::start_enrolment(&request.call, &live).await?;
    Ok(HttpResponse::Ok().json(PasskeyEnrolment { options, expires_at }))
}

/// Confirm a passkey
///
/// From then on a password alone does not sign in. The session rises to level 2.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = NewPasskeyBody,
    responses((status = 201, description = "The passkey", body = AddedPasskey)))]
#[post("/me/passkeys/confirm")]
pub(crate) async fn confirm_passkey(request: Request<NewPasskeyBody>) -> Answer {
    let (request, live) = request.from_user().await?;
    let (added, new_token) = passkeys::confirm(
        &request.call,
        &live,
        &request.body.credential.into(),
        request.body.name.as_deref(),
    )
    .await?;
    Ok(HttpResponse::Created()
        .json(AddedPasskey { passkey: Passkey::from(&added), session: new_token.map(Into::into) }))
}

/// Rename a passkey
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = NameBody,
    responses((status = 204, description = "It is renamed")))]
#[patch("/me/passkeys/{id}")]
pub(crate) async fn rename_passkey(request: Request<NameBody>) -> Answer {
    let (request, live) = request.from_user().await?;
    passkeys::rename(&request.call, &live, PasskeyId(request.id()?), &request.body.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Remove a passkey
///
/// Needs a recent sign-in.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "It is removed")))]
#[delete("/me/passkeys/{id}")]
pub(crate) async fn remove_passkey(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    passkeys::remove(&request.call, &live, PasskeyId(request.id()?)).await?;
    Ok(HttpResponse::NoContent().finish())
}
