//! What the HTTP services share: reading and authorising a request, and answering with a problem.

mod caller;
mod context;
mod cors;
pub mod input;
mod log;
mod problem;
mod proxies;
pub mod times;
pub mod views;

pub use crate::{
    caller::{Accepted, NO_GUESTS, Request},
    context::{Context, ContextOnly, WithContext, direct_client},
    cors::allow_listed_origins,
    input::Nothing,
    log::{log_requests, request_id},
    problem::Problem,
    proxies::Proxies,
};

/// What a node's file says about where it stands.
pub struct Site {
    pub public_url: Option<url::Url>,
    pub staff_tenant: gatebook_domain::TenantId,
}

/// What a handler returns.
pub type Answer = Result<actix_web::HttpResponse, Problem>;
