use std::num::NonZero;

use gatebook_credentials::password::Kernel;
use gatebook_domain::input::Fault;
use serde::Deserialize;
use utoipa::ToSchema;

/// The file's `server` section: what belongs to a node and not to a tenant.
#[derive(Clone, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    /// Where users reach this service. The OpenAPI document names it.
    pub public_url: Option<String>,
    pub hash_kernel: Kernel,
    /// One per core unless given. Each uses 19 MiB while it is busy.
    #[schema(value_type = Option<u16>, minimum = 1)]
    pub hash_threads: Option<NonZero<u16>>,
    /// The size of the connection pool. The writer and the publisher add one each.
    pub database_connections: u32,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            public_url: None,
            hash_kernel: Kernel::default(),
            hash_threads: None,
            database_connections: 8,
        }
    }
}

impl ServerSettings {
    pub(crate) fn faults(&self) -> Vec<Fault> {
        let is_web = |url: &str| {
            url::Url::parse(url).is_ok_and(|it| matches!(it.scheme(), "http" | "https"))
        };
        let checks = [
            (
                "public_url",
                self.public_url.as_deref().is_none_or(is_web),
                "must be an http or https URL",
            ),
            (
                "database_connections",
                (2..=1000).contains(&self.database_connections),
                "must be between 2 and 1000",
            ),
        ];
        checks
            .into_iter()
            .filter(|(_, holds, _)| !holds)
            .map(|(path, _, rule)| Fault::new(path, rule))
            .collect()
    }
}
