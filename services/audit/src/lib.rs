//! Auditors' routes. A handler authorises, parses, asks `gatebook_history` and answers.

mod events;
mod findings;
mod own;
mod proofs;
mod users;

use gatebook_http::Routes;

/// The routes under `/v1/tenants/{tenant}`. They need `Checkpoints` among the app's data.
pub fn tenant_routes(routes: &mut Routes<'_>) {
    routes
        .service(events::list_events)
        .service(events::export_events)
        .service(own::own_events)
        .service(own::own_sessions)
        .service(findings::show_stats)
        .service(findings::list_alerts)
        .service(findings::run_backtest)
        .service(proofs::show_checkpoint)
        .service(proofs::show_key)
        .service(proofs::prove_inclusion)
        .service(proofs::prove_consistency)
        .service(users::list_users)
        .service(users::list_lockouts)
        .service(users::show_user)
        .service(users::show_lockout)
        .service(users::show_mfa);
}
