use actix_web::{HttpResponse, delete, get, post};
use gatebook_commands::admin::keys;
use gatebook_domain::{
    KeyId, Role, Secret, Time,
    tenant::{ApiKey, permissions::ManageKeys},
};
use gatebook_http::{Accepted, Answer, IdempotencyKey, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyBody {
    role: Role,
    /// A label, of up to 100 characters.
    name: String,
}

#[derive(Serialize, ToSchema)]
struct Key {
    id: KeyId,
    role: Role,
    name: String,
    created_at: Time,
}

#[derive(Serialize, ToSchema)]
struct NewKey {
    #[serde(flatten)]
    details: Key,
    /// Shown once. Send it as `X-Api-Key`.
    key: Secret,
}

#[derive(Serialize, ToSchema)]
struct Keys {
    keys: Vec<Key>,
}

impl From<&ApiKey> for Key {
    fn from(key: &ApiKey) -> Self {
        Self { id: key.id, role: key.role, name: key.name.clone(), created_at: key.created_at }
    }
}

/// Create a key
///
/// Operator keys belong to no tenant: they are managed here under the name `_system`.
#[utoipa::path(tag = "Keys", params(IdempotencyKey), security(("key" = ["admin"])), request_body = KeyBody,
    responses((status = 201, description = "The key", body = NewKey)))]
#[post("/keys")]
pub(crate) async fn create_key(request: Request<KeyBody>) -> Answer {
    let Accepted { call, body, .. } = request.repeatable(&[]).from_key::<ManageKeys>().await?;
    let issued = keys::create(&call, body.role, &body.name).await?;
    Ok(HttpResponse::Created()
        .json(NewKey { details: Key::from(&issued.details), key: issued.key }))
}

/// List the keys
#[utoipa::path(tag = "Keys", security(("key" = ["admin"])),
    responses((status = 200, description = "Those that are not revoked", body = Keys)))]
#[get("/keys")]
pub(crate) async fn list_keys(request: Request) -> Answer {
    let call = request.from_key::<ManageKeys>().await?.call;
    Ok(HttpResponse::Ok().json(Keys { keys: keys::list(&call).iter().map(Key::from).collect() }))
}

/// Revoke a key
#[utoipa::path(tag = "Keys", security(("key" = ["admin"])),
    responses((status = 204, description = "The key has stopped working, on every node")))]
#[delete("/keys/{id}")]
pub(crate) async fn revoke_key(request: Request) -> Answer {
    let request = request.from_key::<ManageKeys>().await?;
    keys::revoke(&request.call, KeyId(request.id()?)).await?;
    Ok(HttpResponse::NoContent().finish())
}
