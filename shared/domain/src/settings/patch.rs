//! Changing the runtime layer.

use serde_json::Value;

use super::{Document, Layer, Layers, Settings, provider_list::URL, validate};
use crate::{
    Refusal, Role, account::administration::checked_reason, event::Fact, input::Fault,
    tenant::permissions::Permission,
};

const BREACH_SOURCES: [&str; 2] = ["breach_check.url", "breach_check.file"];
const OPERATOR_ONLY: Refusal = Refusal::Forbidden(
    "Only the settings file or an operator key can change `verify_url`, `breach_check.url` or `breach_check.file`.",
);

/// A JSON merge patch, and who sent it why.
pub struct Patch<'a> {
    pub config: &'a Document,
    pub reason: Option<&'a str>,
    pub by: Role,
}

impl Layers {
    /// No event if nothing changes.
    pub fn patch(&self, patch: &Patch<'_>) -> Result<Option<Fact>, Refusal> {
        let reason = checked_reason(patch.reason.filter(|reason| !reason.trim().is_empty()))?;
        let before = self.resolve().map_err(Refusal::InvalidSettings)?;
        let old = self.get(Layer::Runtime);
        let mut config = patch.config.clone();
        self.drop_what_was_sent_back(&mut config, &before);
        if !patch.by.permits(Permission::ChangeUrls) {
            self.drop_unchanged_urls(&mut config)?;
        }
        config.keep_from(&old);
        let mut new = old.clone();
        new.merge(&config);
        if !patch.by.permits(Permission::ChangeUrls)
            && BREACH_SOURCES.iter().any(|path| new.at(path) != old.at(path))
        {
            return Err(OPERATOR_ONLY);
        }

        let mut faults = validate::unknown_nulls(&config);
        let replaced = self.replace(&[(Layer::Runtime, new.clone())]);
        faults.extend(replaced.as_ref().err().into_iter().flatten().cloned());
        let mut next = self.clone();
        next.set(Layer::Runtime, new);
        if let Ok(after) = next.resolve() {
            faults.extend(emergency_switch_faults(&before, &after, reason.is_some()));
        }
        match replaced {
            Ok(mut facts) if faults.is_empty() => Ok(facts.pop().map(|fact| fact.because(reason))),
            _ => Err(Refusal::InvalidSettings(faults)),
        }
    }

    /// The settings that a patch would put in force. Nothing is called, so anyone may name a URL.
    pub fn preview(&self, config: &Document) -> Result<Settings, Refusal> {
        let fact = self.patch(&Patch { config, reason: Some("preview"), by: Role::Operator })?;
        let mut next = self.clone();
        if let Some(runtime) = fact.and_then(|fact| fact.secrets.settings) {
            next.set(Layer::Runtime, runtime);
        }
        next.resolve().map_err(Refusal::InvalidSettings)
    }

    /// What `GET` showed can be sent again, with the values that cannot be set this way still in it.
    fn drop_what_was_sent_back(&self, config: &mut Document, in_force: &Settings) {
        let (shown, _) = self.describe(in_force);
        for (section, key) in [
            ("breach_check", "url"),
            ("breach_check", "file"),
            ("demo_login", "enabled"),
            ("demo_login", "reason"),
        ] {
            if let Some(Value::Object(values)) = config.0.get_mut(section) {
                values.retain(|name, value| {
                    name != key || Some(&*value) != shown.at(&format!("{section}.{key}"))
                });
            }
        }
    }

    /// An admin may send back the URLs that are in force, and no others.
    fn drop_unchanged_urls(&self, config: &mut Document) -> Result<(), Refusal> {
        let merged = self.merged();
        let masked = merged.masked();
        for (place, entry) in config.providers_mut() {
            let Some(url) = entry.remove(URL) else { continue };
            let is_in = |document: &Document| {
                *document.counterpart(place, entry, URL).unwrap_or(&Value::Null) == url
            };
            if !is_in(&merged) && !is_in(&masked) {
                return Err(OPERATOR_ONLY);
            }
        }
        Ok(())
    }
}

/// With the captcha off, the rate limit is what is left between a bot and the lockout.
fn emergency_switch_faults(before: &Settings, after: &Settings, has_reason: bool) -> Vec<Fault> {
    let mut faults = Vec::new();
    let switches_off = before.captcha.enabled && !after.captcha.enabled;
    if switches_off && !has_reason {
        faults.push(Fault::new("reason", "is required to turn `captcha.enabled` off"));
    }
    if !after.captcha.enabled
        && !after.rate_limit.enabled
        && (switches_off || before.rate_limit.enabled)
    {
        faults.push(Fault::new(
            "rate_limit.enabled",
            "must be true while `captcha.enabled` is false",
        ));
    }
    faults
}
