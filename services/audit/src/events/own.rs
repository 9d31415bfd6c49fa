//! What users can see of their own history.

use actix_web::{HttpResponse, get};
use gatebook_domain::{
    SessionId, Time,
    event::{Event, Method},
};
use gatebook_http::{Accepted, Answer, Nothing, Request};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    EventPage,
    filter::{Filter, Order},
    search,
};
use crate::page::Paging;

const MAX_SESSIONS: usize = 100;
const MAX_SESSIONS_SEARCHED: u32 = 1000;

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
    sessions: Vec<ListedSession>,
    stale: bool,
}

#[derive(Serialize, ToSchema)]
struct ListedSession {
    id: SessionId,
    /// Whether it is the one that is asking.
    current: bool,
    aal: u8,
    methods: Vec<Method>,
    created_at: Time,
    expires_at: Time,
    /// As it was at the sign-in, like the next two.
    ip: Option<String>,
    user_agent: Option<String>,
    country: Option<String>,
}

/// Show my security history
///
/// Without risk scores and without admins' reasons.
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
    let (log, now, account) = (call.log(), call.now(), live.account.state());
    let stale = !log.wait_for_read_models().await?;
    let filter =
        Filter { user_id: Some(live.user_id), types: vec!["SessionStarted"], ..Filter::default() };
    let positions = search::matching(
        log,
        &filter,
        Order::Desc,
        Paging::new(Some(MAX_SESSIONS_SEARCHED), None)?,
    )
    .await?;

    let mut sessions = Vec::new();
    for entry in log.read_at(&positions).await? {
        let Event::SessionStarted(started) = entry.data else { continue };
        let (id, personal) = (started.session_id, entry.personal.unwrap_or_default());
        let may_be_live = now < started.expires_at
            && (started.epoch == account.epoch || account.kept_session == Some(id));
        if may_be_live
            && sessions.len() < MAX_SESSIONS
            && let Some(session) = log
                .load_session(live.user_id, id)
                .await?
                .filter(|it| it.state().require_live(id, account, now).is_ok())
        {
            sessions.push(ListedSession {
                id,
                current: id == live.id,
                aal: session.state().aal,
                methods: session.state().methods.clone(),
                created_at: entry.time,
                expires_at: started.expires_at,
                ip: personal.ip.map(|ip| ip.to_string()),
                user_agent: personal.user_agent,
                country: personal.country,
            });
        }
    }
    Ok(HttpResponse::Ok().json(Sessions { sessions, stale }))
}
