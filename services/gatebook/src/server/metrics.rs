//! Prometheus metrics. No label holds a name or an address.

use actix_web::{HttpResponse, get, web::Data};
use gatebook_commands::Failure;
use gatebook_http::{Answer, Request};
use gatebook_store::Lag;
use prometheus_client::{
    encoding::text::encode,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

use super::Wiring;

type Part = fn(&Lag) -> i64;

const OF_LOGS: [(&str, &str, Part); 6] = [
    ("log_events", "Events in the log", |it| it.events),
    ("feed_lag_events", "Events that RabbitMQ has not confirmed", |it| it.feed),
    ("alert_feed_lag_alerts", "Alerts that RabbitMQ has not confirmed", |it| it.alert_feed),
    ("projector_lag_events", "Events that the read models do not reflect", |it| it.projector),
    ("rules_lag_events", "Events that the alert rules have not seen", |it| it.rules),
    ("signer_lag_events", "Events that no checkpoint covers", |it| it.signer),
];

/// Show metrics
///
/// The key can also be sent as a bearer token. None is needed with `server.public_metrics`.
#[utoipa::path(tag = "Health", security(("key" = ["operator"])),
    responses((status = 200, description = "In the OpenMetrics text format", body = String, content_type = "application/openmetrics-text")))]
#[get("/metrics")]
pub(super) async fn show_metrics(request: Request, wiring: Data<Wiring>) -> Answer {
    if !wiring.config.server.public_metrics {
        request.from_scraper().await?;
    }
    let mut registry = Registry::with_prefix("gatebook");
    // Without Postgres the scrape still gives what this node knows by itself.
    let lags = wiring.commands.store().lags().await.unwrap_or_default();
    for (name, help, part) in OF_LOGS {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        lags.iter().for_each(|lag| {
            _ = family.get_or_create(&[("tenant", lag.tenant.clone())]).set(part(lag))
        });
        registry.register(name, help, family);
    }
    let mut text = String::new();
    encode(&mut text, &registry).map_err(|error| Failure::Internal(error.to_string()))?;
    Ok(HttpResponse::Ok()
        .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
        .body(text))
}
