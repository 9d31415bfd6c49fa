//! What a node counts about its answers. A route is its pattern, so no label holds a caller's text.

use std::time::Duration;

use prometheus_client::{
    metrics::{counter::Counter, family::Family, histogram::Histogram},
    registry::Registry,
};

const SECONDS: [f64; 13] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

type Labels<const N: usize> = [(&'static str, std::borrow::Cow<'static, str>); N];

pub struct RequestMetrics {
    answers: Family<Labels<4>, Counter>,
    times: Family<Labels<2>, Histogram>,
}

impl Default for RequestMetrics {
    fn default() -> Self {
        Self {
            answers: Family::default(),
            times: Family::new_with_constructor(|| Histogram::new(SECONDS)),
        }
    }
}

impl RequestMetrics {
    pub(crate) fn count(
        &self,
        (method, route): (&str, &str),
        (status, code): (u16, &'static str),
        time: Duration,
    ) {
        let known = ["GET", "POST", "PATCH", "DELETE"].into_iter().find(|it| *it == method);
        let (method, route) =
            (("method", known.unwrap_or("other").into()), ("route", route.to_owned().into()));
        let labels = [method, route];
        self.times.get_or_create(&labels).observe(time.as_secs_f64());
        let [method, route] = labels;
        self.answers
            .get_or_create(&[
                method,
                route,
                ("status", status.to_string().into()),
                ("code", code.into()),
            ])
            .inc();
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register("http_requests", "Answers of this node", self.answers.clone());
        registry.register(
            "http_request_duration_seconds",
            "Time until an answer began",
            self.times.clone(),
        );
    }
}
