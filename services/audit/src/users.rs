use actix_web::{HttpResponse, get};
use gatebook_domain::{
    UserId,
    account::views::{Lockout, Mfa},
    tenant::permissions::ReadHistory,
};
use gatebook_history::users::{
    self, LockoutPage, UserPage, UserQuery,
    one::{self, AtQuery, Projected, UserState},
};
use gatebook_http::{Accepted, Answer, Nothing, Request};
use serde::Serialize;

/// List users
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(UserQuery),
    responses((status = 200, description = "Oldest first", body = UserPage)))]
#[get("/users")]
pub(crate) async fn list_users(request: Request<Nothing, UserQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(users::list(&call, query).await?))
}

/// List the users who are locked now
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(UserQuery),
    responses((status = 200, description = "Those with a lock on any counter", body = LockoutPage)))]
#[get("/lockouts")]
pub(crate) async fn list_lockouts(request: Request<Nothing, UserQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(users::locked(&call, query).await?))
}

/// Show a user, now or at a past time
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(AtQuery),
    responses((status = 200, description = "The user", body = inline(Projected<UserState>))))]
#[get("/users/{id}")]
pub(crate) async fn show_user(request: Request<Nothing, AtQuery>) -> Answer {
    show(request, |state| state).await
}

/// Show a user's lockout counters
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(AtQuery),
    responses((status = 200, description = "All three", body = inline(Projected<Lockout>))))]
#[get("/users/{id}/lockout")]
pub(crate) async fn show_lockout(request: Request<Nothing, AtQuery>) -> Answer {
    show(request, |state| state.user.lockout).await
}

/// Show a user's second factors
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(AtQuery),
    responses((status = 200, description = "What is enrolled", body = inline(Projected<Mfa>))))]
#[get("/users/{id}/mfa")]
pub(crate) async fn show_mfa(request: Request<Nothing, AtQuery>) -> Answer {
    show(request, |state| state.user.mfa).await
}

async fn show<T: Serialize>(
    request: Request<Nothing, AtQuery>,
    part: fn(UserState) -> T,
) -> Answer {
    let request = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok()
        .json(one::show(&request.call, UserId(request.id()?), &request.query, part).await?))
}
