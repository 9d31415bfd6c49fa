//! A layer's list of providers, as it was written. A list replaces the one below it, but an entry
//! keeps the secrets and the URL that it leaves out.

use serde_json::{Map, Value};

use super::{Document, provider::is_public_test_key};
use crate::input::Fault;

pub(super) const PATH: &str = "captcha.providers";
/// Stands where a secret would be shown. Sent back, it means "as it is".
pub(super) const MASK: &str = "[secret]";
pub(super) const URL: &str = "verify_url";
pub const SECRET_FIELDS: [&str; 3] = ["secret_key", "secret_id", "app_secret_key"];

pub type ProviderEntry = Map<String, Value>;

pub(super) fn kept_fields() -> impl Iterator<Item = &'static str> {
    SECRET_FIELDS.into_iter().chain([URL])
}

pub fn alias_of(entry: &ProviderEntry) -> Option<&str> {
    entry.get("alias").and_then(Value::as_str).or(entry.get("type")?.as_str())
}

impl Document {
    /// Each entry that is an object, with its index.
    pub fn providers(&self) -> impl Iterator<Item = (usize, &ProviderEntry)> {
        let list = self.0.get("captcha").and_then(|captcha| captcha["providers"].as_array());
        let entries = list.into_iter().flatten().enumerate();
        entries.filter_map(|(index, entry)| Some((index, entry.as_object()?)))
    }

    pub fn providers_mut(&mut self) -> impl Iterator<Item = &mut ProviderEntry> {
        let list = self.0.get_mut("captcha").and_then(|it| it.get_mut("providers")?.as_array_mut());
        list.into_iter().flatten().filter_map(Value::as_object_mut)
    }

    /// A field of the entry here that has the same alias and type as one from elsewhere.
    pub(super) fn counterpart(&self, entry: &ProviderEntry, field: &str) -> Option<&Value> {
        let is_same = |it: &ProviderEntry| {
            alias_of(it) == alias_of(entry) && it.get("type") == entry.get("type")
        };
        self.providers().find(|(_, it)| is_same(it))?.1.get(field)
    }

    /// Fills in what each entry leaves out or sends back masked. A null asks for no value.
    pub(super) fn keep_from(&mut self, older: &Self) {
        for entry in self.providers_mut() {
            for field in kept_fields() {
                if entry.get(field).is_none_or(is_masked) {
                    let kept = older.counterpart(entry, field).cloned();
                    entry.insert(field.to_owned(), kept.unwrap_or_default());
                }
            }
            entry.retain(|_, value| !value.is_null());
        }
    }

    /// Without secrets, and without the query of a URL, which might hold one.
    #[must_use]
    pub(super) fn masked(&self) -> Self {
        let mut masked = self.clone();
        for (field, value) in masked.providers_mut().flatten() {
            if SECRET_FIELDS.contains(&field.as_str()) {
                *value = MASK.into();
            } else if let Some(url) = value.as_str().filter(|_| field == URL) {
                *value = without_query(url).into();
            }
        }
        masked
    }

    /// Vendors' public test keys, which production refuses.
    pub fn public_test_keys(&self) -> Vec<Fault> {
        const RULE: &str = "is a vendor's public test key, which protects nothing; \
            use a real one, or start with --allow-test-keys";
        let fields = self
            .providers()
            .flat_map(|entry| ["site_key", "secret_key"].map(|field| (entry, field)));
        fields
            .filter(|((_, entry), field)| {
                entry.get(*field).and_then(Value::as_str).is_some_and(is_public_test_key)
            })
            .map(|((index, _), field)| Fault::new(format!("{PATH}[{index}].{field}"), RULE))
            .collect()
    }
}

pub(super) fn without_query(url: &str) -> String {
    url.split_once('?').map_or(url.to_owned(), |(start, _)| format!("{start}?{MASK}"))
}

fn is_masked(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.ends_with(MASK))
}
