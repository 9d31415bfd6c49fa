//! What the HTTP services share: reading and authorising a request, and answering with a problem.

mod caller;
mod context;
mod input;
mod log;
mod problem;
mod proxies;
pub mod times;
pub mod views;

pub use crate::{
    caller::{Accepted, NO_GUESTS, Request},
    context::{Context, ContextOnly, WithContext},
    input::Nothing,
    log::log_requests,
    problem::Problem,
    proxies::Proxies,
};

/// What a handler returns.
pub type Answer = Result<actix_web::HttpResponse, Problem>;
