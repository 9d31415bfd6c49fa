use std::num::NonZero;

use gatebook_credentials::password::Kernel;
use gatebook_domain::{input::Fault, settings::is_web_url};
use serde::Deserialize;
use utoipa::ToSchema;

/// The file's `server` section: what belongs to a node and not to a tenant.
#[derive(Clone, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    /// Where users reach this service. The OpenAPI document names it.
    pub public_url: Option<String>,
    /// A YAML file of provider secrets. A relative path starts from this file's folder.
    pub secrets_file: Option<String>,
    /// Accept vendors' public test keys, which protect nothing. `gatebook dev` always does.
    pub allow_test_keys: bool,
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
            secrets_file: None,
            allow_test_keys: false,
            hash_kernel: Kernel::default(),
            hash_threads: None,
            database_connections: 8,
        }
    }
}

impl ServerSettings {
    pub(crate) fn faults(&self) -> Vec<Fault> {
        let checks = [
            (
                "public_url",
                self.public_url.as_deref().is_none_or(is_web_url),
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
