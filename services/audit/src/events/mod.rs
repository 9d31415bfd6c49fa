mod filter;
pub(crate) mod own;
mod search;

use actix_web::{HttpResponse, get};
use gatebook_domain::Role;
use gatebook_http::{Accepted, Answer, Nothing, Request};
use gatebook_store::Entry;
use serde::Serialize;
use utoipa::ToSchema;

use self::filter::{EventQuery, Filter};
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
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), params(EventQuery),
    responses((status = 200, description = "A page of events", body = EventPage)))]
#[get("/events")]
pub(crate) async fn list_events(request: Request<Nothing, EventQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key(Role::Auditor).await?;
    let (log, order) = (call.log(), query.order.unwrap_or_default());
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let mut filter = Filter::try_from(query)?;
    if let Some(identifier) = &filter.identifier {
        let account = log.find_account(identifier).await?.account;
        filter.owner = account.user_id().filter(|_| account.state().has_had_other_names);
    }

    let (stale, mut positions) = if filter == Filter::default() {
        (false, search::every_position(log, order, paging).await?)
    } else {
        (!log.wait_for_read_models().await?, search::matching(log, &filter, order, paging).await?)
    };
    let end = paging.cut(&mut positions, |position| *position, stale);
    Ok(HttpResponse::Ok().json(EventPage { events: log.read_at(&positions).await?, end }))
}
