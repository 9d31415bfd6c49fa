//! What users can see of their own history.

use actix_web::{HttpResponse, get};
use gatebook_history::events::{
    EventPage,
    own::{self, PageQuery, Sessions},
};
use gatebook_http::{Answer, Nothing, Request};

/// Show my security history
///
/// Without risk scores, alerts and admins' reasons.
#[utoipa::path(tag = "My account", security(("session" = [])), params(PageQuery),
    responses((status = 200, description = "The latest comes first", body = EventPage)))]
#[get("/me/events")]
pub(crate) async fn own_events(request: Request<Nothing, PageQuery>) -> Answer {
    let (request, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(own::of_user(&request.call, live.user_id, &request.query).await?))
}

/// List my sessions
///
/// Up to 100 that are live, from among the last 1000 sign-ins.
#[utoipa::path(tag = "Sessions", security(("session" = [])),
    responses((status = 200, description = "The latest comes first", body = Sessions)))]
#[get("/me/sessions")]
pub(crate) async fn own_sessions(request: Request) -> Answer {
    let (request, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(own::sessions_of(&request.call, &live).await?))
}
