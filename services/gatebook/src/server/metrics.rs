//! Prometheus metrics. No label holds a name or an address.

use actix_web::{HttpResponse, get, web::Data};
use gatebook_commands::Failure;
use gatebook_context::Lag;
use gatebook_domain::event::Outcome;
use gatebook_http::{Answer, Request, RequestMetrics};
use gatebook_store::Store;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::{ConstGauge, Gauge},
    },
    registry::Registry,
};
use tokio::time::timeout;

use super::{Wiring, health::READY_LIMIT};

type Part = fn(&Lag) -> i64;

const OF_LOGS: [(&str, &str, Part); 7] = [
    ("signed_events", "Events that the latest checkpoint covers", |it| it.events - it.signer),
    ("log_events", "Events in the log", |it| it.events),
    ("feed_lag_events", "Events that RabbitMQ has not confirmed", |it| it.feed),
    ("alert_feed_lag_alerts", "Alerts that RabbitMQ has not confirmed", |it| it.alert_feed),
    ("projector_lag_events", "Events that the read models do not reflect", |it| it.projector),
    ("rules_lag_events", "Events that the alert rules have not seen", |it| it.rules),
    ("signer_lag_events", "Events that no checkpoint covers", |it| it.signer),
];

/// The attempts that this node has committed, by outcome.
pub(crate) struct AttemptCounts(Family<[(&'static str, &'static str); 1], Counter>);

impl AttemptCounts {
    pub(crate) fn of(store: &Store) -> Self {
        let counts = Family::<_, Counter>::default();
        let shared = counts.clone();
        let add = move |outcome: Outcome, count: u32| {
            _ = shared.get_or_create(&[("outcome", outcome.as_str())]).inc_by(count.into())
        };
        Outcome::ALL.iter().for_each(|outcome| add(*outcome, 0));
        store
            .observe(move |event| _ = event.attempts().map(|(outcome, count)| add(outcome, count)));
        Self(counts)
    }
}

/// Show metrics
///
/// The key can also be sent as a bearer token. None is needed with `server.public_metrics`.
#[utoipa::path(tag = "Health", security(("key" = ["operator"])),
    responses((status = 200, description = "In the OpenMetrics text format", body = String, content_type = "application/openmetrics-text")))]
#[get("/metrics")]
pub(super) async fn show_metrics(
    request: Request,
    wiring: Data<Wiring>,
    requests: Data<RequestMetrics>,
) -> Answer {
    if !wiring.config.server.public_metrics {
        request.from_scraper().await?;
    }
    let mut registry = Registry::with_prefix("gatebook");
    requests.register(&mut registry);
    // Without Postgres the scrape still gives what this node knows by itself.
    let lags = timeout(READY_LIMIT, wiring.commands.lags()).await.ok().and_then(Result::ok);
    register_own(&mut registry, &wiring, lags.is_some());
    let lags = lags.unwrap_or_default();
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

fn register_own(registry: &mut Registry, wiring: &Wiring, reaches_database: bool) {
    let store = wiring.commands.store();
    let hashing = wiring.commands.hashing();
    let attempts = wiring.attempts.0.clone();
    registry.register("attempts", "Tries of a credential that this node has recorded", attempts);
    registry.register(
        "password_hashes",
        "Password hashes computed",
        ConstCounter::new(hashing.computed()),
    );
    let (busy, waiting) = hashing.load();
    for (name, help, value) in [
        ("hash_slots_busy", "Passwords that are being hashed or are next", busy),
        ("hash_queue_length", "Passwords that wait for a slot", waiting),
        ("commit_queue_length", "Changes that wait for the next commit", store.queued_changes()),
        ("database_up", "Whether this node reaches Postgres", reaches_database.into()),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
}
