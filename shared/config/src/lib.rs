//! What a node is told when it starts: its YAML file and its environment.

mod environment;
mod schema;
mod secrets;
mod server;
pub mod text;
pub mod variables;
mod yaml;

use std::{collections::BTreeMap, path::Path};

use gatebook_domain::{
    TenantId,
    input::Fault,
    settings::{Document, Layer, Layers},
};
use serde::Deserialize;

use crate::yaml::Yaml;
pub use crate::{environment::Environment, schema::json_schema, server::ServerSettings};

/// Says what is wrong and where, one fault a line. It quotes no value.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

#[derive(Clone, Default)]
pub struct Config {
    pub server: ServerSettings,
    /// None without a file, or if it has no `tenants`. Such a node leaves the logged file layers as they are.
    tenants: Option<BTreeMap<TenantId, Document>>,
    pub environment: Environment,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    server: Option<Document>,
    tenants: Option<BTreeMap<TenantId, Option<Document>>>,
}

impl Config {
    pub fn load(path: Option<&Path>, environment: Environment) -> Result<Self, ConfigError> {
        let mut config = Self { environment, ..Self::default() };
        let Some(path) = path else { return config.check_environment().map(|()| config) };
        let yaml = Yaml::read(path)?;
        // It is more likely a failed mount or template than a wish to undo every setting.
        if yaml.document.0.values().all(serde_json::Value::is_null) {
            return Err(ConfigError(format!(
                "{}: the file is empty. To take every tenant back to its defaults, write `tenants: {{}}`",
                path.display()
            )));
        }
        let (file, mut faults) = yaml.document.read::<File>();
        let File { server, tenants } = file.unwrap_or_default();

        let (server, server_faults) = server.unwrap_or_default().read::<ServerSettings>();
        config.server = server.unwrap_or_default();
        config.server.start_paths_from(&path.with_file_name(""));
        faults.extend(
            server_faults.into_iter().chain(config.server.faults()).map(|it| it.under("server")),
        );

        config.tenants = tenants
            .map(|all| all.into_iter().map(|(id, it)| (id, it.unwrap_or_default())).collect());
        if let Some(secrets_file) = &config.server.secrets_file {
            secrets::apply(
                secrets_file.as_ref(),
                config.tenants.as_mut().unwrap_or(&mut BTreeMap::new()),
            )?;
        }
        faults.extend(config.tenants().flat_map(|tenant| config.tenant_faults(tenant)));
        if !faults.is_empty() {
            return Err(yaml.report(&faults));
        }
        config.check_environment().map(|()| config)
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
        self.layers_over(tenant, &Document::default())
    }

    /// On a node without a file, variables build on the file layer that is in the log.
    pub fn layers_over(&self, tenant: &TenantId, logged_file: &Document) -> Vec<(Layer, Document)> {
        let file = self.tenants.as_ref().map(|all| all.get(tenant).cloned().unwrap_or_default());
        let environment = self.environment.layer(tenant, file.as_ref().unwrap_or(logged_file));
        file.map(|document| (Layer::File, document))
            .into_iter()
            .chain([(Layer::Environment, environment)])
            .collect()
    }

    /// Adds to a fault in a tenant's settings the variables that have a part in it.
    pub fn explain(&self, tenant: &TenantId, fault: Fault) -> Fault {
        match self.environment.behind(tenant, &fault).join(", ").as_str() {
            "" => fault,
            names => Fault::new(fault.path, format!("{} (see {names})", fault.message)),
        }
    }

    fn tenant_faults(&self, tenant: &TenantId) -> Vec<Fault> {
        let faults = match Layers::default().replace(&self.layers(tenant)) {
            _ if tenant.is_system() => vec![Fault::new("", "is a reserved name")],
            checked => checked.err().unwrap_or_default(),
        };
        faults
            .into_iter()
            .map(|fault| self.explain(tenant, fault).under(&format!("tenants.{tenant}")))
            .collect()
    }

    /// Variables for every tenant must work by themselves, unless something else may complete them.
    fn check_environment(&self) -> Result<(), ConfigError> {
        let Ok(any) = "default".parse() else { return Ok(()) };
        if self.tenants().next().is_some() || !self.environment.strays(&[]).is_empty() {
            return Ok(());
        }
        let faults = Layers::default().replace(&self.layers(&any)).err().unwrap_or_default();
        let lines: Vec<_> =
            faults.into_iter().map(|fault| self.explain(&any, fault).to_string()).collect();
        if lines.is_empty() { Ok(()) } else { Err(ConfigError(lines.join("\n"))) }
    }
}

#[cfg(test)]
mod tests;
