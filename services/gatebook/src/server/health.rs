use actix_web::{
    HttpResponse, get,
    web::{self, Data},
};
use gatebook_commands::Latest;
use gatebook_context::{Lag, NodeContext};
use gatebook_http::{Answer, Problem};
use gatebook_publisher::PublisherState;
use gatebook_store::StoreError;
use serde::Serialize;
use utoipa::ToSchema;

use super::Wiring;

/// A load balancer should not wait as long as a query may.
pub(super) const READY_LIMIT: std::time::Duration = std::time::Duration::from_secs(3);

#[derive(Serialize, ToSchema)]
struct Health {
    #[schema(example = "ok")]
    status: &'static str,
}

#[derive(Serialize, ToSchema)]
struct Readiness {
    #[schema(example = "ok")]
    status: &'static str,
    publisher: PublisherState,
    lag: TotalLag,
}

/// What is waiting, over all tenants: events, or for `alert_feed` alerts.
#[derive(Clone, Copy, Serialize, ToSchema)]
pub(super) struct TotalLag {
    feed: i64,
    alert_feed: i64,
    projector: i64,
    rules: i64,
    signer: i64,
}

/// Anyone can call `/readyz`, so callers share one query at a time.
pub(super) type LastLag = Latest<Result<TotalLag, StoreError>>;

async fn total_lag(node: &NodeContext) -> Result<TotalLag, StoreError> {
    let lags = node.lags().await?;
    let sum = |part: fn(&Lag) -> i64| lags.iter().map(part).sum();
    Ok(TotalLag {
        feed: sum(|it| it.feed),
        alert_feed: sum(|it| it.alert_feed),
        projector: sum(|it| it.projector),
        rules: sum(|it| it.rules),
        signer: sum(|it| it.signer),
    })
}

/// Is the process alive?
#[utoipa::path(tag = "Health", responses((status = 200, description = "It is", body = Health)))]
#[get("/healthz")]
pub(super) async fn health() -> HttpResponse {
    HttpResponse::Ok().json(Health { status: "ok" })
}

/// Can this node serve?
///
/// It can while it reaches Postgres. Sign-ins do not need RabbitMQ, so its state is only reported.
#[utoipa::path(tag = "Health", responses((status = 200, description = "It can", body = Readiness)))]
#[get("/readyz")]
pub(super) async fn readiness(wiring: Data<Wiring>, last: Data<LastLag>) -> Answer {
    check_readiness(wiring, last).await
}

/// Many monitors ask with HEAD.
pub(super) fn head_routes(config: &mut web::ServiceConfig) {
    config
        .route("/healthz", web::head().to(HttpResponse::Ok))
        .route("/readyz", web::head().to(check_readiness));
}

async fn check_readiness(wiring: Data<Wiring>, last: Data<LastLag>) -> Answer {
    let lag = last.read(total_lag(wiring.commands.node()));
    let Ok(Ok(lag)) = tokio::time::timeout(READY_LIMIT, lag).await else {
        return Err(Problem::new(
            503,
            "unavailable",
            "Postgres cannot be reached. Send requests to another node.",
        ));
    };
    Ok(HttpResponse::Ok().json(Readiness {
        status: "ok",
        publisher: *wiring.publisher.borrow(),
        lag,
    }))
}
