use std::time::Instant;

use actix_web::{
    Error,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::header::{self, HeaderName, HeaderValue},
    middleware::Next,
};
use gatebook_domain::RequestId;
use uuid::Uuid;

tokio::task_local! {
    static REQUEST_ID: RequestId;
}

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

    let request = response.request();
    if !(response.status().is_success() && matches!(request.path(), "/healthz" | "/readyz")) {
        let problem = response.response().error().and_then(Error::as_error::<crate::Problem>);
        tracing::info!(
            request_id = %id,
            method = request.method().as_str(),
            route = request.match_pattern().as_deref(),
            status = response.status().as_u16(),
            code = problem.map(crate::Problem::code),
            micros = u64::try_from(started.elapsed().as_micros()).ok(),
            "request"
        );
    }
    Ok(response)
}
