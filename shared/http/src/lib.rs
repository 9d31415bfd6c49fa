//! What the HTTP services share: reading and authorising a request, and answering with a problem.

mod caller;
mod chunks;
mod context;
mod cors;
mod idempotency;
pub mod input;
mod log;
mod metrics;
mod problem;
mod proxies;
mod routes;

use actix_web::{HttpResponse, http::header::ContentDisposition};
use futures_util::{Stream, TryStreamExt};

pub use crate::{
    caller::{Accepted, NO_GUESTS, Request},
    chunks::cut_off_unread_chunks,
    context::{Context, ContextOnly, WithContext, direct_client},
    cors::allow_listed_origins,
    idempotency::IdempotencyKey,
    input::Nothing,
    log::{ErrorCode, log_requests, request_id},
    metrics::RequestMetrics,
    problem::Problem,
    proxies::Proxies,
    routes::Routes,
};

/// What a node's file says about where it stands.
pub struct Site {
    pub public_url: Option<url::Url>,
    pub staff_tenant: gatebook_domain::TenantId,
    /// Whether this node has been told of a mail server.
    pub has_mail: bool,
}

impl Site {
    /// Only a warning, since the mailer can run on another node.
    pub fn mail_warning(
        &self,
        settings: &gatebook_domain::settings::Settings,
    ) -> Option<&'static str> {
        (settings.registration.verify_email && !self.has_mail).then_some(NO_MAIL)
    }
}

pub const NO_MAIL: &str = "`registration.verify_email` is on, and mail is not set up here. Nobody can register until a node with the mailer role has `server.smtp_url`.";

/// What a handler returns.
pub type Answer = Result<HttpResponse, Problem>;

/// An answer that the browser saves as a file. If the stream fails, the connection is cut.
pub fn download<E: std::error::Error + 'static>(
    name: String,
    media_type: &str,
    chunks: impl Stream<Item = Result<Vec<u8>, E>> + 'static,
) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header(ContentDisposition::attachment(name))
        .streaming(chunks.map_ok(Into::into))
}
