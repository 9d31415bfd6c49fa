use std::{num::NonZero, path::Path};

use gatebook_credentials::password::Kernel;
use gatebook_domain::{Network, Secret, TenantId, input::Fault, settings::is_web_url};
use serde::Deserialize;
use utoipa::ToSchema;

/// The file's `server` section: what belongs to a node and not to a tenant.
#[derive(Clone, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    /// Where users reach this service. It is also the origin of passkeys, unless a tenant lists others.
    pub public_url: Option<String>,
    /// Such as `smtps://user:password@host`. The variable `SMTP_URL` overrides it.
    pub smtp_url: Option<Secret>,
    /// The sender of mail. `no-reply` at the host of `public_url`, if left out.
    pub mail_from: Option<String>,
    /// The proxies whose word on a client's address and country is taken.
    pub trusted_proxies: Vec<Network>,
    /// The one header that they put the address in.
    pub client_ip_header: String,
    /// The header that they put the country in, such as `cf-ipcountry`.
    pub country_header: Option<String>,
    /// An MMDB file of countries. A relative path, here and below, starts from this file's folder.
    pub country_file: Option<String>,
    /// Files of addresses with a bad reputation.
    pub reputation_lists: Vec<String>,
    /// A YAML file of provider secrets.
    pub secrets_file: Option<String>,
    /// Accept vendors' public test keys, which protect nothing. `gatebook dev` always does.
    pub allow_test_keys: bool,
    /// The tenant whose users can be granted roles in the console.
    pub staff_tenant: TenantId,
    /// Whether `/metrics` answers without an operator key.
    pub public_metrics: bool,
    /// Whether to declare the queues `gatebook.audit`, `gatebook.alerts` and `gatebook.checkpoints`.
    pub default_queues: bool,
    /// The messages that each holds before it drops its oldest. It applies when a queue is made.
    #[schema(minimum = 1)]
    pub queue_limit: u32,
    /// Publish past a message that no queue is bound to. Otherwise its tenant's feed waits.
    pub skip_unroutable: bool,
    pub hash_kernel: Kernel,
    /// One per core unless given. Each uses 19 MiB while it is busy.
    #[schema(value_type = Option<u16>, minimum = 1)]
    pub hash_threads: Option<NonZero<u16>>,
    /// The size of the connection pool. A node has up to seven more, for tasks of their own.
    #[schema(minimum = 2, maximum = 1000)]
    pub database_connections: u32,
    /// Seconds after which a client that takes no more of an answer is cut off. Linux only.
    #[schema(minimum = 1, maximum = 3600)]
    pub send_timeout: u32,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            public_url: None,
            smtp_url: None,
            mail_from: None,
            trusted_proxies: Vec::new(),
            client_ip_header: "x-forwarded-for".to_owned(),
            country_header: None,
            country_file: None,
            reputation_lists: Vec::new(),
            secrets_file: None,
            allow_test_keys: false,
            staff_tenant: TenantId::staff(),
            public_metrics: false,
            default_queues: true,
            queue_limit: 1_000_000,
            skip_unroutable: false,
            hash_kernel: Kernel::default(),
            hash_threads: None,
            database_connections: 8,
            send_timeout: 60,
        }
    }
}

impl ServerSettings {
    pub(crate) fn start_paths_from(&mut self, folder: &Path) {
        for path in self
            .secrets_file
            .iter_mut()
            .chain(&mut self.country_file)
            .chain(&mut self.reputation_lists)
        {
            *path = folder.join(&path).to_string_lossy().into_owned();
        }
    }

    pub(crate) fn faults(&self) -> Vec<Fault> {
        let is_header = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        let checks = [
            ("queue_limit", self.queue_limit > 0, "must be at least 1"),
            ("client_ip_header", is_header(&self.client_ip_header), "must be the name of a header"),
            (
                "country_header",
                self.country_header.as_deref().is_none_or(is_header),
                "must be the name of a header",
            ),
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
            ("send_timeout", (1..=3600).contains(&self.send_timeout), "must be between 1 and 3600"),
        ];
        checks
            .into_iter()
            .filter(|(_, holds, _)| !holds)
            .map(|(path, _, rule)| Fault::new(path, rule))
            .collect()
    }
}
