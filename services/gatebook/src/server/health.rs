use actix_web::{HttpResponse, get, web::Data};
use gatebook_http::{Answer, Problem};
use gatebook_publisher::PublisherState;
use serde::Serialize;
use utoipa::ToSchema;

use super::Wiring;

#[derive(Serialize, ToSchema)]
struct Health {
    #[schema(example = "ok")]
    status: &'static str,
    /// On `/readyz` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    publisher: Option<PublisherState>,
}

/// Is the process alive?
#[utoipa::path(tag = "Health", responses((status = 200, description = "It is", body = Health)))]
#[get("/healthz")]
pub(super) async fn health() -> HttpResponse {
    HttpResponse::Ok().json(Health { status: "ok", publisher: None })
}

/// Can this node serve?
///
/// It can while it reaches Postgres. Sign-ins do not need RabbitMQ, so its state is only reported.
#[utoipa::path(tag = "Health", responses((status = 200, description = "It can", body = Health)))]
#[get("/readyz")]
pub(super) async fn readiness(wiring: Data<Wiring>) -> Answer {
    if !wiring.commands.store().database().is_reachable().await {
        return Err(Problem::new(
            503,
            "unavailable",
            "Postgres cannot be reached. Send requests to another node.",
        ));
    }
    Ok(HttpResponse::Ok()
        .json(Health { status: "ok", publisher: Some(*wiring.publisher.borrow()) }))
}
