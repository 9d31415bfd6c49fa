pub(crate) mod filter;
pub(crate) mod own;
pub(crate) mod search;

use actix_web::{HttpResponse, get};
use gatebook_domain::{Role, event::HistorySearched};
use gatebook_http::{Accepted, Answer, Nothing, Request};
use gatebook_store::Entry;
use serde::Serialize;
use utoipa::ToSchema;

use self::filter::EventQuery;
use crate::page::{PageEnd, Paging};

#[derive(Serialize, ToSchema)]
struct EventPage {
    events: Vec<Entry>,
    #[serde(flatten)]
    end: PageEnd,
}

/// Search the history
///
/// An event must match every filter. Without filters the log itself is read, so nothing is stale.
/// Each page of a search by `user_id`, `identifier` or `ip` is recorded as `HistorySearched`.
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), params(EventQuery),
    responses((status = 200, description = "A page of events", body = EventPage)))]
#[get("/events")]
pub(crate) async fn list_events(request: Request<Nothing, EventQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key(Role::Auditor).await?;
    let (log, order) = (call.log(), query.order.unwrap_or_default());
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let filter = query.filter(&call).await?;
    let stale = !filter.is_empty() && !log.wait_for_read_models().await?;
    let mut positions = search::matching(log, &filter, order, paging).await?;
    let end = paging.cut(&mut positions, |position| *position, stale);
    let mut events = log.read_at(&positions).await?;
    // A stale index can still lead to someone who has just been erased.
    events.retain(|event| event.personal.is_some() || !filter.is_personal());
    if filter.is_personal() || filter.user_id.is_some() {
        let found = events.len() as u32;
        call.record_inspection(HistorySearched {
            filter: filter.recorded(positions.first()),
            found,
        })
        .await?;
    }
    Ok(HttpResponse::Ok().json(EventPage { events, end }))
}
