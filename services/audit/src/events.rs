use actix_web::{HttpResponse, get, web::Data};
use gatebook_context::Checkpoints;
use gatebook_domain::tenant::permissions::ReadHistory;
use gatebook_history::{
    events::{
        self, EventPage,
        filter::{EventQuery, ExportQuery},
    },
    export,
};
use gatebook_http::{Accepted, Answer, Nothing, Request};

/// Search the history
///
/// An event must match every filter. Without filters the log itself is read, so nothing is stale.
/// A read that asks for a person or an address, or shows one, is recorded as `HistorySearched`.
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), params(EventQuery),
    responses((status = 200, description = "A page of events", body = EventPage)))]
#[get("/events")]
pub(crate) async fn list_events(request: Request<Nothing, EventQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(events::search(&call, &query).await?))
}

/// Export the history
///
/// `jsonl` can be checked with `gatebook audit verify`. The export is itself recorded, as
/// `EventsExported`. If it fails midway the connection is cut, so that it cannot pass for whole.
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), params(ExportQuery),
    responses((status = 200, description = "An event a line", content((String = "application/x-ndjson"), (String = "text/csv")))))]
#[get("/events/export")]
pub(crate) async fn export_events(
    request: Request<Nothing, ExportQuery>,
    signer: Data<dyn Checkpoints>,
) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    let file = export::start(&call, signer.into_inner(), &query).await?;
    Ok(gatebook_http::download(file.name, file.media_type, file.chunks))
}
