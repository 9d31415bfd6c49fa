mod read_models;

use actix_web::{HttpResponse, get};
use gatebook_commands::Call;
use gatebook_domain::{Identifier, Refusal, Role, UserId};
use gatebook_http::{
    Accepted, Answer, Nothing, Problem, Request,
    views::{Lockout, Mfa, UserDetails},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use self::read_models::Selection;
use crate::page::{PageEnd, Paging};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct UserQuery {
    /// Only the user with this email address or username.
    identifier: Option<Identifier>,
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct UserPage {
    users: Vec<UserDetails>,
    #[serde(flatten)]
    end: PageEnd,
}

#[derive(Serialize, ToSchema)]
struct LockoutPage {
    lockouts: Vec<LockedUser>,
    #[serde(flatten)]
    end: PageEnd,
}

#[derive(Serialize, ToSchema)]
struct LockedUser {
    user_id: UserId,
    email: Option<Identifier>,
    username: Option<Identifier>,
    #[serde(flatten)]
    lockout: Lockout,
}

#[derive(Serialize, ToSchema)]
struct Projected<T> {
    #[serde(flatten)]
    value: T,
    /// True if the read models were still behind the log after a short wait.
    stale: bool,
}

/// List users
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(UserQuery),
    responses((status = 200, description = "Oldest first", body = UserPage)))]
#[get("/users")]
pub(crate) async fn list_users(request: Request<Nothing, UserQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key(Role::Auditor).await?;
    let (users, end) = page(&call, query, false).await?;
    Ok(HttpResponse::Ok().json(UserPage { users, end }))
}

/// List the users who are locked now
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])), params(UserQuery),
    responses((status = 200, description = "Those with a lock on any counter", body = LockoutPage)))]
#[get("/lockouts")]
pub(crate) async fn list_lockouts(request: Request<Nothing, UserQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key(Role::Auditor).await?;
    let (users, end) = page(&call, query, true).await?;
    let locked = |UserDetails { user, lockout, .. }| LockedUser {
        user_id: user.id,
        email: user.email,
        username: user.username,
        lockout,
    };
    Ok(HttpResponse::Ok()
        .json(LockoutPage { lockouts: users.into_iter().map(locked).collect(), end }))
}

/// Show a user
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])),
    responses((status = 200, description = "The user", body = inline(Projected<UserDetails>))))]
#[get("/users/{id}")]
pub(crate) async fn show_user(request: Request) -> Answer {
    show(request, |user| user).await
}

/// Show a user's lockout counters
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])),
    responses((status = 200, description = "As they stand now", body = inline(Projected<Lockout>))))]
#[get("/users/{id}/lockout")]
pub(crate) async fn show_lockout(request: Request) -> Answer {
    show(request, |user| user.lockout).await
}

/// Show a user's second factors
#[utoipa::path(tag = "Users", security(("key" = ["auditor"])),
    responses((status = 200, description = "What is enrolled", body = inline(Projected<Mfa>))))]
#[get("/users/{id}/mfa")]
pub(crate) async fn show_mfa(request: Request) -> Answer {
    show(request, |user| user.mfa).await
}

async fn show<T: Serialize>(request: Request, part: fn(UserDetails) -> T) -> Answer {
    let request = request.from_key(Role::Auditor).await?;
    let selection =
        Selection { only: Some(request.id()?), locked: false, paging: Paging::new(None, None)? };
    let stale = !request.call.log().wait_for_read_models().await?;
    match read_models::users(&request.call, &selection).await?.pop() {
        Some((_, user)) => Ok(HttpResponse::Ok().json(Projected { value: part(user), stale })),
        None if stale => Err(Problem::new(
            503,
            "unavailable",
            "The read models are behind, so this user may be missing from them. Try again.",
        )),
        None => Err(Refusal::NotFound("user").into()),
    }
}

async fn page(
    call: &Call,
    query: UserQuery,
    locked: bool,
) -> Result<(Vec<UserDetails>, PageEnd), Problem> {
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let only = match &query.identifier {
        Some(identifier) => Some(call.log().find_account(identifier).await?.account.id()),
        None => None,
    };
    let stale = !call.log().wait_for_read_models().await?;
    let mut users = read_models::users(call, &Selection { only, locked, paging }).await?;
    let end = paging.cut(&mut users, |(position, _)| *position, stale);
    Ok((users.into_iter().map(|(_, user)| user).collect(), end))
}
