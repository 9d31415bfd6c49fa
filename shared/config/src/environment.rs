//! The variables that set a tenant's settings. A tenant's name as a prefix narrows one to it.

use std::collections::BTreeMap;

use gatebook_domain::{
    Secret, TenantId,
    input::{Fault, unknown_name},
    settings::{CAPTCHA, Document, ProviderEntry, ProviderType, SECRET_FIELDS},
};
use serde_json::{Value, json};

use crate::ConfigError;

#[derive(Clone, Copy)]
enum Kind {
    Switch,
    Number,
    Text,
    Provider,
}

const PROVIDER: &str = "CAPTCHA_PROVIDER";
const PROVIDER_KEYS: [(&str, &str); 2] =
    [("CAPTCHA_SITE_KEY", "site_key"), ("CAPTCHA_SECRET_KEY", "secret_key")];

/// Each variable, and the setting that it stands for.
const VARIABLES: [(&str, &str, Kind); 7] = [
    ("CAPTCHA_ENABLED", "captcha.enabled", Kind::Switch),
    ("CAPTCHA_SITE_KEY", "captcha.providers", Kind::Text),
    ("CAPTCHA_SECRET_KEY", "captcha.providers", Kind::Text),
    (PROVIDER, "captcha.providers", Kind::Provider),
    ("TOTP_MAX_ATTEMPTS", "mfa.totp_max_attempts", Kind::Number),
    ("ALLOW_DEMO_ACCOUNTS", "demo_login.enabled", Kind::Switch),
    ("ALLOW_DEMO_ACCOUNTS_REASON", "demo_login.reason", Kind::Text),
];

/// The variables that are set, by their full names. Has no `Debug`, because it holds secrets.
#[derive(Clone, Default)]
pub struct Environment(BTreeMap<String, Value>);

impl Environment {
    pub fn of_process() -> Result<Self, ConfigError> {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        Self::read(std::env::vars_os().map(|(name, value)| (text(name), text(value).into())))
    }

    /// An empty variable counts as not set.
    pub fn read(
        variables: impl IntoIterator<Item = (String, Secret)>,
    ) -> Result<Self, ConfigError> {
        let mut values = BTreeMap::new();
        for (name, text) in variables {
            let text = unquoted(text.expose().trim());
            if let Some((_, kind)) = split(&name).filter(|_| !text.is_empty()) {
                let value =
                    parse(kind, text).map_err(|rule| ConfigError(format!("{name} {rule}")))?;
                values.insert(name, value);
            }
        }
        Ok(Self(values))
    }

    /// `file` is the tenant's file layer. Keys go to its first provider of their type, if it has one.
    pub(crate) fn layer(&self, tenant: &TenantId, file: &Document) -> Document {
        let mut layer = Document::default();
        for (name, path, _) in VARIABLES {
            let value = match self.find(tenant, name) {
                Some(_) if path == "captcha.providers" => json!(self.providers(tenant, file)),
                Some((_, value)) => value.clone(),
                None => continue,
            };
            let (section, key) = path.split_once('.').unwrap_or_default();
            layer.0.entry(section).or_insert(json!({}))[key] = value;
        }
        layer
    }

    /// The variables that have a say on a faulty setting of this tenant.
    pub(crate) fn behind(&self, tenant: &TenantId, fault: &Fault) -> Vec<&str> {
        let involved = VARIABLES.iter().filter(|(_, path, _)| fault.path.starts_with(path));
        involved.filter_map(|(name, ..)| Some(self.find(tenant, name)?.0.as_str())).collect()
    }

    /// The variables whose prefix fits none of these tenants.
    pub fn strays(&self, tenants: &[TenantId]) -> Vec<&str> {
        let fits = |prefix: &str| {
            prefix.is_empty() || tenants.iter().any(|tenant| prefix_of(tenant) == prefix)
        };
        let names = self.0.keys().map(String::as_str);
        names.filter(|name| split(name).is_some_and(|(prefix, _)| !fits(prefix))).collect()
    }

    fn find(&self, tenant: &TenantId, name: &str) -> Option<(&String, &Value)> {
        self.0.get_key_value(&format!("{}{name}", prefix_of(tenant))).or(self.0.get_key_value(name))
    }

    fn providers(&self, tenant: &TenantId, file: &Document) -> Vec<ProviderEntry> {
        let kind = self
            .find(tenant, PROVIDER)
            .map_or(json!(ProviderType::Cloudflare), |(_, kind)| kind.clone());
        let mut list: Vec<_> = file
            .providers()
            .filter(|(place, _)| place.section == CAPTCHA)
            .map(|(_, entry)| entry.clone())
            .collect();
        // The entries keep the file's secrets by leaving them out.
        list.iter_mut()
            .for_each(|entry| entry.retain(|field, _| !SECRET_FIELDS.contains(&field.as_str())));
        let mut chosen = match list.iter().position(|entry| entry.get("type") == Some(&kind)) {
            Some(index) => list.remove(index),
            None => ProviderEntry::from_iter([("type".to_owned(), kind)]),
        };
        for (name, field) in PROVIDER_KEYS {
            chosen.extend(self.find(tenant, name).map(|(_, key)| (field.to_owned(), key.clone())));
        }
        list.insert(0, chosen);
        list
    }
}

fn prefix_of(tenant: &TenantId) -> String {
    format!("{tenant}_").to_ascii_uppercase().replace('-', "_")
}

/// The prefix and kind of a variable that is one of ours. `RECAPTCHA_SITE_KEY` is not.
fn split(name: &str) -> Option<(&str, Kind)> {
    VARIABLES.iter().find_map(|(known, _, kind)| {
        let prefix =
            name.strip_suffix(known).filter(|prefix| prefix.is_empty() || prefix.ends_with('_'))?;
        Some((prefix, *kind))
    })
}

/// Some ways of loading a file of variables leave the quotes on.
fn unquoted(text: &str) -> &str {
    ['"', '\'']
        .into_iter()
        .find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote))
        .unwrap_or(text)
}

fn parse(kind: Kind, text: &str) -> Result<Value, String> {
    match (kind, text.to_ascii_lowercase().as_str()) {
        (Kind::Text, _) => Ok(text.into()),
        (Kind::Switch, "true" | "1" | "yes" | "on") => Ok(true.into()),
        (Kind::Switch, "false" | "0" | "no" | "off") => Ok(false.into()),
        (Kind::Switch, _) => Err("must be true or false".to_owned()),
        (Kind::Number, _) => {
            text.parse::<u32>().map(Into::into).map_err(|_| "must be a whole number".to_owned())
        }
        (Kind::Provider, "turnstile") => Ok(json!(ProviderType::Cloudflare)),
        (Kind::Provider, name) => {
            let types = ProviderType::ALL.iter().map(|kind| kind.as_str());
            types
                .clone()
                .find(|kind| *kind == name)
                .map(Into::into)
                .ok_or_else(|| unknown_name(name, types))
        }
    }
}
