//! The secrets file. It has the settings file's shape, and only providers' aliases and secrets.

use std::{collections::BTreeMap, path::Path};

use gatebook_domain::{
    Secret, TenantId,
    input::{Fault, unknown_name},
    settings::{CAPTCHA, Document, RISK, SECRET_FIELDS, alias_of},
};
use serde::Deserialize;

use crate::{ConfigError, yaml::Yaml};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SecretsFile {
    tenants: BTreeMap<TenantId, TenantSecrets>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TenantSecrets {
    captcha: SectionSecrets,
    risk_assessment: SectionSecrets,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SectionSecrets {
    providers: Vec<ProviderSecrets>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProviderSecrets {
    alias: String,
    secret_key: Option<Secret>,
    secret_id: Option<Secret>,
    app_secret_key: Option<Secret>,
}

/// Adds each secret to the provider with its alias.
pub(crate) fn apply(
    path: &Path,
    tenants: &mut BTreeMap<TenantId, Document>,
) -> Result<(), ConfigError> {
    let yaml = Yaml::read(path)?;
    let (file, mut faults) = yaml.document.read::<SecretsFile>();
    for (tenant, secrets) in file.unwrap_or_default().tenants {
        let Some(document) = tenants.get_mut(&tenant) else {
            let rule = unknown_name(tenant.as_str(), tenants.keys().map(TenantId::as_str));
            faults.push(Fault::new(format!("tenants.{tenant}"), rule));
            continue;
        };
        for (section, secrets) in [(CAPTCHA, secrets.captcha), (RISK, secrets.risk_assessment)] {
            for (index, provider) in secrets.providers.into_iter().enumerate() {
                let place = format!("tenants.{tenant}.{section}.providers[{index}]");
                faults.extend(
                    add(document, section, provider).err().map(|fault| fault.under(&place)),
                );
            }
        }
    }
    if faults.is_empty() { Ok(()) } else { Err(yaml.report(&faults)) }
}

fn add(document: &mut Document, section: &str, secrets: ProviderSecrets) -> Result<(), Fault> {
    let ProviderSecrets { alias, secret_key, secret_id, app_secret_key } = secrets;
    let listed = document.providers().filter(|(place, _)| place.section == section);
    let unknown = unknown_name(&alias, listed.filter_map(|(_, entry)| alias_of(entry)));
    let entry = document
        .providers_mut()
        .find(|(place, entry)| place.section == section && alias_of(entry) == Some(&alias));
    let (_, entry) = entry.ok_or(Fault::new("alias", unknown))?;
    for (field, secret) in SECRET_FIELDS.into_iter().zip([secret_key, secret_id, app_secret_key]) {
        let Some(secret) = secret else { continue };
        if entry.insert(field.to_owned(), secret.expose().into()).is_some_and(|it| !it.is_null()) {
            return Err(Fault::new(
                field,
                "is already set for this provider; keep it in one place",
            ));
        }
    }
    Ok(())
}
