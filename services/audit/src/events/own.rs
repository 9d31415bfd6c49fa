//! What users can see of their own history.

use crate::users::sessions::{self, ListedSession, When};
use actix_web::{HttpResponse, get};
use gatebook_domain::event::Event;
use gatebook_http::{Accepted, Answer, Nothing, Request};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    EventPage,
    filter::{Filter, Order},
    search,
};
use crate::page::Paging;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct PageQuery {
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Sessions {
    sessions: Vec<OwnSession>,
    stale: bool,
}

#[derive(Serialize, ToSchema)]
struct OwnSession {
    #[serde(flatten)]
    session: ListedSession,
    /// Whether it is the one that is asking.
    current: bool,
}

/// Show my security history
///
/// Without risk scores, alerts and admins' reasons.
#[utoipa::path(tag = "My account", security(("session" = [])), params(PageQuery),
    responses((status = 200, description = "The latest comes first", body = EventPage)))]
#[get("/me/events")]
pub(crate) async fn own_events(request: Request<Nothing, PageQuery>) -> Answer {
    let (Accepted { call, query, .. }, live) = request.from_user().await?;
    let (log, paging) = (call.log(), Paging::new(query.limit, query.cursor.as_deref())?);
    let stale = !log.wait_for_read_models().await?;
    let filter = Filter { user_id: Some(live.user_id), ..Filter::default() };
    let mut positions = search::matching(log, &filter, Order::Desc, paging).await?;
    let end = paging.cut(&mut positions, |position| *position, stale);
    let mut events = log.read_at(&positions).await?;
    events.retain(|event| !matches!(event.data, Event::AlertRaised(_)));
    for event in &mut events {
        event.personal.iter_mut().for_each(|personal| personal.reason = None);
        match &mut event.data {
            Event::LoginAttempted(data) => data.risk = None,
            Event::FlowRefused(data) => data.risk = None,
            _ => {}
        }
    }
    Ok(HttpResponse::Ok().json(EventPage { events, end }))
}

/// List my sessions
///
/// Up to 100 that are live, from among the last 1000 sign-ins.
#[utoipa::path(tag = "Sessions", security(("session" = [])),
    responses((status = 200, description = "The latest comes first", body = Sessions)))]
#[get("/me/sessions")]
pub(crate) async fn own_sessions(request: Request) -> Answer {
    let (Accepted { call, .. }, live) = request.from_user().await?;
    let stale = !call.log().wait_for_read_models().await?;
    let sessions = sessions::live(call.log(), &live.account, When::Now(call.now())).await?;
    let sessions =
        sessions.into_iter().map(|session| OwnSession { current: session.id == live.id, session });
    Ok(HttpResponse::Ok().json(Sessions { sessions: sessions.collect(), stale }))
}
