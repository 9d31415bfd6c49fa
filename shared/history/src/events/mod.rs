pub mod filter;
pub mod own;
pub(crate) mod search;

use gatebook_commands::{
    Call, Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_domain::{
    Position, Refusal,
    event::{Event, Personal, RecordedFilter, View},
    tenant::permissions::ReadHistory,
};
use gatebook_store::Entry;
use serde::Serialize;
use utoipa::ToSchema;

use self::filter::{EventQuery, Order};
use crate::page::{PageEnd, Paging};

#[derive(Serialize, ToSchema)]
pub struct EventPage {
    pub events: Vec<Entry>,
    #[serde(flatten)]
    pub end: PageEnd,
}

/// How a reader asks.
#[derive(Clone, Copy, PartialEq)]
enum Asking {
    Once,
    /// Again and again, each time from where the last answer ended.
    Tail,
}

/// It is recorded if it asks for a person or an address, or shows one.
pub async fn search(
    call: &Permitted<ReadHistory>,
    query: &EventQuery,
) -> Result<EventPage, Failure> {
    find(call, query, Asking::Once).await
}

/// For a live tail. It is recorded only when it shows someone.
pub async fn poll(call: &Permitted<ReadHistory>, query: &EventQuery) -> Result<EventPage, Failure> {
    find(call, query, Asking::Tail).await
}

/// One event, with the evidence of an alert.
pub async fn show(
    call: &Permitted<ReadHistory>,
    position: Position,
) -> Result<(Entry, Vec<Entry>), Failure> {
    let entry = call.log().read_at(&[position]).await?.pop().ok_or(Refusal::NotFound("event"))?;
    let evidence = match &entry.data {
        Event::AlertRaised(data) => call.log().read_at(&data.evidence).await.unwrap_or_default(),
        _ => Vec::new(),
    };
    if evidence.iter().chain([&entry]).any(shows_someone) {
        let filter = RecordedFilter { first_found: Some(position), ..RecordedFilter::default() };
        let found = 1 + evidence.len();
        reads::record(
            call,
            Read { view: View::Event, filter, found, subject: position.to_string() },
        )
        .await?;
    }
    Ok((entry, evidence))
}

/// The record of a read shows no one, so reading it causes no further record.
fn shows_someone(entry: &Entry) -> bool {
    entry.personal.as_ref().is_some_and(Personal::identifies_someone)
}

async fn find(call: &Call, query: &EventQuery, asking: Asking) -> Result<EventPage, Failure> {
    let log = call.log();
    let order = query.order.unwrap_or_default();
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let filter = query.filter(call).await?;
    let stale = !filter.is_empty() && !call.node().wait_for_read_models(log).await?;
    let log = &log.for_query(filter.reading()).await?;
    let mut positions = search::matching(log, &filter, order, paging).await?;
    let end = paging.cut(&mut positions, |position| *position, stale);
    let mut events = log.read_at(&positions).await?;
    // A stale index can still lead to someone who has just been erased.
    events.retain(|event| event.personal.is_some() || !filter.is_personal());
    let asks_for_someone =
        asking == Asking::Once && (filter.is_personal() || filter.user_id.is_some());
    if asks_for_someone || events.iter().any(shows_someone) {
        // Each page about one person is a read of its own. Going on through the whole log is a repeat.
        let page = paging.cursor.filter(|_| asks_for_someone);
        let read = Read {
            view: View::Events,
            filter: filter.recorded(positions.first()),
            found: events.len(),
            subject: format!(
                "{} {page:?} {:?} {}",
                filter.subject(),
                query.limit,
                order == Order::Desc
            ),
        };
        reads::record(call, read).await?;
    }
    Ok(EventPage { events, end })
}
