//! What the history adds up to.

use actix_web::{HttpResponse, get, post};
use gatebook_domain::tenant::permissions::ReadHistory;
use gatebook_history::{
    alerts::{self, AlertPage, AlertQuery},
    backtest::{self, BacktestBody, BacktestResult},
    stats::{self, Stats, StatsQuery},
};
use gatebook_http::{Accepted, Answer, Nothing, Request};

/// Show statistics
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), params(StatsQuery),
    responses((status = 200, description = "For the range", body = Stats)))]
#[get("/stats")]
pub(crate) async fn show_stats(request: Request<Nothing, StatsQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(stats::totals(&call, &query).await?))
}

/// List alerts
#[utoipa::path(tag = "Alerts", security(("key" = ["auditor"])), params(AlertQuery),
    responses((status = 200, description = "The latest comes first", body = AlertPage)))]
#[get("/alerts")]
pub(crate) async fn list_alerts(request: Request<Nothing, AlertQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(alerts::list(&call, &query).await?))
}

/// Try settings on past attempts
///
/// Nothing is changed. The examples name people, so the read is recorded. The range, with the two days or so before it that bear on it,
/// can hold 2,000,000 events.
#[utoipa::path(tag = "History", security(("key" = ["auditor"])), request_body = BacktestBody,
    responses((status = 200, description = "What would have ended differently", body = BacktestResult)))]
#[post("/backtests")]
pub(crate) async fn run_backtest(request: Request<BacktestBody>) -> Answer {
    let Accepted { call, body, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(backtest::run(&call, &body).await?))
}
