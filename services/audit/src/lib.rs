//! What auditors use: queries, exports, proofs and backtests. The signer runs beside them.

mod alerts;
mod backtest;
mod events;
mod export;
mod page;
mod proofs;
mod signer;
mod stats;
mod users;

use utoipa_actix_web::service_config::ServiceConfig;

pub use crate::signer::Signer;

/// The routes under `/v1/tenants/{tenant}`. They need a `Signer` among the app's data.
pub fn tenant_routes(config: &mut ServiceConfig) {
    config
        .service(events::list_events)
        .service(export::export_events)
        .service(events::own::own_events)
        .service(events::own::own_sessions)
        .service(stats::show_stats)
        .service(alerts::list_alerts)
        .service(backtest::run_backtest)
        .service(proofs::show_checkpoint)
        .service(proofs::show_key)
        .service(proofs::prove_inclusion)
        .service(proofs::prove_consistency)
        .service(users::list_users)
        .service(users::list_lockouts)
        .service(users::one::show_user)
        .service(users::one::show_lockout)
        .service(users::one::show_mfa);
}
