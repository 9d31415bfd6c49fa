//! Auditors' queries. They read the log and the read models, and change nothing.

mod events;
mod page;
mod stats;
mod times;
mod users;

use utoipa_actix_web::service_config::ServiceConfig;

/// The routes under `/v1/tenants/{tenant}`.
pub fn tenant_routes(config: &mut ServiceConfig) {
    config
        .service(events::list_events)
        .service(events::own::own_events)
        .service(events::own::own_sessions)
        .service(stats::show_stats)
        .service(users::list_users)
        .service(users::list_lockouts)
        .service(users::show_user)
        .service(users::show_lockout)
        .service(users::show_mfa);
}
