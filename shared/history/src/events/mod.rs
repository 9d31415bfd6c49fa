pub mod filter;
pub mod own;
pub(crate) mod search;

use gatebook_commands::Call;
use gatebook_domain::event::HistorySearched;
use gatebook_http::Problem;
use gatebook_store::Entry;
use serde::Serialize;
use utoipa::ToSchema;

use self::filter::EventQuery;
use crate::page::{PageEnd, Paging};

#[derive(Serialize, ToSchema)]
pub struct EventPage {
    pub events: Vec<Entry>,
    #[serde(flatten)]
    pub end: PageEnd,
}

/// A search for a person or an address is recorded.
pub async fn search(call: &Call, query: &EventQuery) -> Result<EventPage, Problem> {
    find(call, query, true).await
}

/// For asking again and again. It is recorded only when it finds something.
pub async fn poll(call: &Call, query: &EventQuery) -> Result<EventPage, Problem> {
    find(call, query, false).await
}

async fn find(call: &Call, query: &EventQuery, records_misses: bool) -> Result<EventPage, Problem> {
    let (log, order) = (call.log(), query.order.unwrap_or_default());
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let filter = query.filter(call).await?;
    let stale = !filter.is_empty() && !log.wait_for_read_models().await?;
    let log = &log.for_query(filter.reading()).await?;
    let mut positions = search::matching(log, &filter, order, paging).await?;
    let end = paging.cut(&mut positions, |position| *position, stale);
    let mut events = log.read_at(&positions).await?;
    // A stale index can still lead to someone who has just been erased.
    events.retain(|event| event.personal.is_some() || !filter.is_personal());
    if (filter.is_personal() || filter.user_id.is_some()) && (records_misses || !events.is_empty())
    {
        let found = events.len() as u32;
        call.record_inspection(HistorySearched {
            filter: filter.recorded(positions.first()),
            found,
        })
        .await?;
    }
    Ok(EventPage { events, end })
}
