use std::{cell::Cell, time::Instant};

use actix_web::{
    Error,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::{
        Method,
        header::{self, HeaderName, HeaderValue},
    },
    middleware::Next,
    web::Data,
};
use gatebook_domain::RequestId;
use uuid::Uuid;

/// For each of the server's threads.
const LINES_A_SECOND: u32 = 250;

tokio::task_local! {
    static REQUEST_ID: RequestId;
}

/// An answer carries it as an extension, for the log and the metrics.
pub struct ErrorCode(pub &'static str);

/// The id of the request that is being handled. A caller cannot choose it: it goes into the log.
pub fn request_id() -> RequestId {
    REQUEST_ID.try_with(|id| *id).unwrap_or_else(|_| RequestId(Uuid::now_v7()))
}

/// Gives each request an id, and writes one line about it. The line has the route's pattern, not
/// the URL, whose query can hold a name or an address.
pub async fn log_requests(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let (id, started) = (RequestId(Uuid::now_v7()), Instant::now());
    let mut response = REQUEST_ID.scope(id, async { next.call(request).await }).await?;

    let headers = response.headers_mut();
    headers.insert(HeaderName::from_static("x-request-id"), HeaderValue::try_from(id.to_string())?);
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));

    let (request, status, time) = (response.request(), response.status(), started.elapsed());
    let code = response.response().extensions().get::<ErrorCode>().map(|code| code.0);
    let (method, route) = (method_name(request.method()), request.match_pattern());
    if let Some(metrics) = request.app_data::<Data<crate::RequestMetrics>>() {
        metrics.count(
            (method, route.as_deref().unwrap_or("none")),
            (status.as_u16(), code.unwrap_or_default()),
            time,
        );
    }
    if !(status.is_success() && matches!(request.path(), "/healthz" | "/readyz"))
        && has_room(started)
    {
        let micros = u64::try_from(time.as_micros()).ok();
        tracing::info!(request_id = %id, method, route, status = status.as_u16(), code, micros, "request");
    }
    Ok(response)
}

/// A caller can make up a method of any length, so only the standard ones go into a line by name.
fn method_name(method: &Method) -> &'static str {
    let standard = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];
    standard.into_iter().find(|name| *name == method.as_str()).unwrap_or("other")
}

/// A flood must not fill the disk by way of this log. Metrics and events still count every request.
fn has_room(now: Instant) -> bool {
    thread_local!(static SECOND: Cell<(Instant, u32)> = Cell::new((Instant::now(), 0)));
    let (mut start, mut lines) = SECOND.get();
    if now.duration_since(start).as_secs() > 0 {
        if lines > LINES_A_SECOND {
            tracing::warn!(
                requests = lines - LINES_A_SECOND,
                "too many requests came for each to have a line"
            );
        }
        (start, lines) = (now, 0);
    }
    SECOND.set((start, lines + 1));
    lines < LINES_A_SECOND
}
