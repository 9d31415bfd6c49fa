//! One user, as the read models have them now or as the log shows that they were.

use actix_web::{HttpResponse, get};
use gatebook_commands::Call;
use gatebook_domain::{Refusal, Role, Time, UserId};
use gatebook_http::{
    Answer, Nothing, Problem, Request, times,
    views::{Lockout, Mfa, UserDetails},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    read_models::{self, Selection},
    sessions::{self, ListedSession, When},
};
use crate::page::Paging;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct AtQuery {
    /// As it was at this RFC 3339 time, which is included, or at the end of this date (UTC).
    at: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Projected<T> {
    #[serde(flatten)]
    value: T,
    /// The instant that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Time>,
    /// True if the read models were still behind the log after a short wait.
    stale: bool,
}

#[derive(Serialize, ToSchema)]
struct UserState {
    #[serde(flatten)]
    user: UserDetails,
    /// With `at`: up to 100 that were live then, the latest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    sessions: Option<Vec<ListedSession>>,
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
    let request = request.from_key(Role::Auditor).await?;
    let (call, id) = (&request.call, UserId(request.id()?));
    let at = request.query.at.as_deref().map(|at| times::moment(at, call.now())).transpose()?;
    let stale = !call.log().wait_for_read_models().await?;
    let state = match at {
        Some(at) => past(call, id, at).await?,
        None => present(call, id, stale).await?,
    };
    Ok(HttpResponse::Ok().json(Projected { value: part(state), at, stale }))
}

async fn present(call: &Call, UserId(id): UserId, stale: bool) -> Result<UserState, Problem> {
    let selection = Selection { only: Some(id), locked: false, paging: Paging::new(None, None)? };
    match read_models::users(call, &selection).await?.pop() {
        Some((_, user)) => Ok(UserState { user, sessions: None }),
        None if stale => Err(Problem::new(
            503,
            "unavailable",
            "The read models are behind, so this user may be missing from them. Try again.",
        )),
        None => Err(Refusal::NotFound("user").into()),
    }
}

async fn past(call: &Call, id: UserId, at: Time) -> Result<UserState, Problem> {
    let stream = call.log().load_user(id).await?.ok_or(Refusal::NotFound("user"))?;
    let account = call.log().state_at(&stream, at).await?;
    if !account.exists() {
        return Err(Problem::new(404, "not_found", "This user did not exist yet at that time."));
    }
    let sessions = sessions::live(call.log(), &stream, When::At(at, &account)).await?;
    Ok(UserState { user: UserDetails::of(id, &account, at), sessions: Some(sessions) })
}
