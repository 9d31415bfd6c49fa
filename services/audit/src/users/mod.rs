pub(crate) mod one;
mod read_models;
pub(crate) mod sessions;

use crate::events::filter::Filter;
use actix_web::{HttpResponse, get};
use gatebook_commands::Call;
use gatebook_domain::{Identifier, Role, UserId, event::HistorySearched};
use gatebook_http::{
    Accepted, Answer, Nothing, Problem, Request,
    views::{Lockout, UserDetails},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use uuid::Uuid;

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

async fn page(
    call: &Call,
    query: UserQuery,
    locked: bool,
) -> Result<(Vec<UserDetails>, PageEnd), Problem> {
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let filter = Filter::default().with_identifier(call, query.identifier).await?;
    let only = filter.identifier.as_ref().map(|_| filter.owner.map_or(Uuid::nil(), |user| user.0));
    let stale = !call.log().wait_for_read_models().await?;
    let mut users = read_models::users(call, &Selection { only, locked, paging }).await?;
    if filter.is_personal() {
        let found = users.len() as u32;
        call.record_inspection(HistorySearched { filter: filter.recorded(None), found }).await?;
    }
    let end = paging.cut(&mut users, |(position, _)| *position, stale);
    Ok((users.into_iter().map(|(_, user)| user).collect(), end))
}
