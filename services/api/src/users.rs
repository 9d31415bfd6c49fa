use actix_web::{HttpResponse, post};
use gatebook_commands::admin::{
    erasure,
    users::{self, NewUser},
};
use gatebook_domain::{
    Identifier, Names, Secret, UserId,
    account::{administration::AdminAction, views::UserDetails},
    tenant::permissions::ManageUsers,
};
use gatebook_http::{Accepted, Answer, IdempotencyKey, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewUserBody {
    identifier: Identifier,
    secret: Secret,
    username: Option<Identifier>,
    /// A shared account for the demo-login route. Its credentials cannot be changed.
    #[serde(default)]
    demo: bool,
    reason: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ReasonBody {
    /// Up to 1000 characters. It is sealed, like other personal fields.
    pub(crate) reason: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ErasureBody {
    /// Free text about the person, so it is erased with them.
    reason: Option<String>,
    /// Your own number for the request: up to 64 letters, digits and `-_/#`. It stays readable for good.
    reference: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Erased {
    id: UserId,
    erased: bool,
}

/// Create a user
///
/// Works while registration is closed, and starts no session.
#[utoipa::path(tag = "Users", params(IdempotencyKey), security(("key" = ["admin"])), request_body = NewUserBody,
    responses((status = 201, description = "The user", body = UserDetails)))]
#[post("/users")]
pub(crate) async fn create_user(request: Request<NewUserBody>) -> Answer {
    let Accepted { call, body, .. } = request.repeatable(&[]).from_key::<ManageUsers>().await?;
    let names = Names::new(body.identifier, body.username)?;
    let account = users::create(
        &call,
        NewUser {
            names: &names,
            secret: &body.secret,
            demo: body.demo,
            reason: body.reason.as_deref(),
        },
    )
    .await?;
    Ok(HttpResponse::Created().json(UserDetails::of(
        UserId(account.id()),
        account.state(),
        call.now(),
    )))
}

/// Unlock a user
///
/// Clears every lockout counter.
#[utoipa::path(tag = "Users", security(("key" = ["admin"])), request_body = Option<ReasonBody>,
    responses((status = 200, description = "The user", body = UserDetails)))]
#[post("/users/{id}/unlock")]
pub(crate) async fn unlock_user(request: Request<ReasonBody>) -> Answer {
    act(request, AdminAction::Unlock).await
}

/// Disable a user
///
/// Ends their sessions and flows. To a stranger, the right password then looks like a wrong one.
#[utoipa::path(tag = "Users", security(("key" = ["admin"])), request_body = Option<ReasonBody>,
    responses((status = 200, description = "The user", body = UserDetails)))]
#[post("/users/{id}/disable")]
pub(crate) async fn disable_user(request: Request<ReasonBody>) -> Answer {
    act(request, AdminAction::Disable).await
}

/// Enable a user
#[utoipa::path(tag = "Users", security(("key" = ["admin"])), request_body = Option<ReasonBody>,
    responses((status = 200, description = "The user", body = UserDetails)))]
#[post("/users/{id}/enable")]
pub(crate) async fn enable_user(request: Request<ReasonBody>) -> Answer {
    act(request, AdminAction::Enable).await
}

/// Remove a user's second factors
///
/// Needs a `reason`. Ends their sessions and flows.
#[utoipa::path(tag = "Users", security(("key" = ["admin"])), request_body = ReasonBody,
    responses((status = 200, description = "The user", body = UserDetails)))]
#[post("/users/{id}/reset-mfa")]
pub(crate) async fn reset_mfa(request: Request<ReasonBody>) -> Answer {
    act(request, AdminAction::ResetMfa).await
}

/// Erase a user
///
/// It cannot be undone. Their key is deleted, so their events keep only what is not personal, and
/// their names are free again. Every proof still verifies.
#[utoipa::path(tag = "Users", security(("key" = ["admin"])), request_body = Option<ErasureBody>,
    responses((status = 200, description = "Also if they were erased before", body = Erased)))]
#[post("/users/{id}/erase")]
pub(crate) async fn erase_user(request: Request<ErasureBody>) -> Answer {
    let request = request.from_key::<ManageUsers>().await?;
    let id = UserId(request.id()?);
    erasure::erase(&request.call, id, request.body.reason, request.body.reference).await?;
    Ok(HttpResponse::Ok().json(Erased { id, erased: true }))
}

async fn act(request: Request<ReasonBody>, action: AdminAction) -> Answer {
    let request = request.from_key::<ManageUsers>().await?;
    let user = UserId(request.id()?);
    let account =
        users::administer(&request.call, user, action, request.body.reason.as_deref()).await?;
    Ok(HttpResponse::Ok().json(UserDetails::of(user, account.state(), request.call.now())))
}
