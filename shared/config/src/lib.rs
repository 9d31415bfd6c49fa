//! What a node is told when it starts: its YAML file and its environment.

mod server;
mod text;
pub mod variables;
mod yaml;

use std::{collections::BTreeMap, path::Path};

use gatebook_domain::{
    TenantId,
    input::Fault,
    settings::{Document, Layer, Layers},
};
use serde::Deserialize;

pub use crate::server::ServerSettings;
use crate::yaml::Yaml;

/// Says what is wrong and where, one fault a line. It quotes no value.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

#[derive(Clone, Default)]
pub struct Config {
    pub server: ServerSettings,
    /// None without a file. Such a node leaves the logged file layers as they are.
    tenants: Option<BTreeMap<TenantId, Document>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    server: Option<Document>,
    tenants: Option<BTreeMap<TenantId, Option<Document>>>,
}

impl Config {
    pub fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        let Some(path) = path else { return Ok(Self::default()) };
        let yaml = Yaml::read(path)?;
        let (file, mut faults) = yaml.document.read::<File>();
        let File { server, tenants } = file.unwrap_or_default();

        let (server, server_faults) = server.unwrap_or_default().read::<ServerSettings>();
        let server = server.unwrap_or_default();
        faults
            .extend(server_faults.into_iter().chain(server.faults()).map(|it| it.under("server")));

        let tenants = tenants.into_iter().flatten().map(|(id, it)| (id, it.unwrap_or_default()));
        let config = Self { server, tenants: Some(tenants.collect()) };
        faults.extend(config.tenants().flat_map(|tenant| config.tenant_faults(tenant)));
        if faults.is_empty() { Ok(config) } else { Err(yaml.report(&faults)) }
    }

    /// Treats having no file as having an empty one.
    #[must_use]
    pub fn or_empty_file(self) -> Self {
        Self { tenants: Some(self.tenants.unwrap_or_default()), ..self }
    }

    /// Those that the file names.
    pub fn tenants(&self) -> impl Iterator<Item = &TenantId> {
        self.tenants.iter().flat_map(BTreeMap::keys)
    }

    /// The layers of a tenant's settings that this node has a say on.
    pub fn layers(&self, tenant: &TenantId) -> Vec<(Layer, Document)> {
        let file = self.tenants.as_ref().map(|all| all.get(tenant).cloned().unwrap_or_default());
        file.map(|document| (Layer::File, document)).into_iter().collect()
    }

    fn tenant_faults(&self, tenant: &TenantId) -> Vec<Fault> {
        let faults = match Layers::default().replace(&self.layers(tenant)) {
            _ if tenant.is_system() => vec![Fault::new("", "is a reserved name")],
            checked => checked.err().unwrap_or_default(),
        };
        faults.into_iter().map(|fault| fault.under(&format!("tenants.{tenant}"))).collect()
    }
}
