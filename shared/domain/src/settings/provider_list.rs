//! A layer's lists of providers, as they were written. A list replaces the one below it, but an entry
//! keeps the secrets and the URL that it leaves out.

use serde_json::{Map, Value};

use super::{Document, provider::is_public_test_key};
use crate::input::Fault;

/// The sections that have a list of providers.
pub const CAPTCHA: &str = "captcha";
pub const RISK: &str = "risk_assessment";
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

/// Where an entry is.
#[derive(Clone, Copy)]
pub struct Place {
    pub section: &'static str,
    index: usize,
}

impl Place {
    pub(super) fn path(self, field: &str) -> String {
        format!("{}.providers[{}].{field}", self.section, self.index)
    }
}

impl Document {
    /// Each entry that is an object.
    pub fn providers(&self) -> impl Iterator<Item = (Place, &ProviderEntry)> {
        [CAPTCHA, RISK].into_iter().flat_map(|section| {
            let list = self.0.get(section).and_then(|settings| settings["providers"].as_array());
            let entries = list.into_iter().flatten().enumerate();
            entries.filter_map(move |(index, entry)| {
                Some((Place { section, index }, entry.as_object()?))
            })
        })
    }

    pub fn providers_mut(&mut self) -> impl Iterator<Item = (Place, &mut ProviderEntry)> {
        self.0.iter_mut().flat_map(|(name, settings)| {
            let section = [CAPTCHA, RISK].into_iter().find(|section| section == name);
            let entries = settings
                .get_mut("providers")
                .and_then(Value::as_array_mut)
                .into_iter()
                .flatten()
                .enumerate();
            entries.filter_map(move |(index, entry)| {
                Some((Place { section: section?, index }, entry.as_object_mut()?))
            })
        })
    }

    /// A field of the entry here that has the same section, alias and type as one from elsewhere.
    pub(super) fn counterpart(
        &self,
        place: Place,
        entry: &ProviderEntry,
        field: &str,
    ) -> Option<&Value> {
        let is_same = |(at, it): &(Place, &ProviderEntry)| {
            at.section == place.section
                && alias_of(it) == alias_of(entry)
                && ["type", "company"].iter().all(|field| it.get(*field) == entry.get(*field))
        };
        self.providers().find(is_same)?.1.get(field)
    }

    /// Fills in what each entry leaves out or sends back masked. A null asks for no value.
    pub(super) fn keep_from(&mut self, older: &Self) {
        for (place, entry) in self.providers_mut() {
            for field in kept_fields() {
                let kept = older.counterpart(place, entry, field).cloned();
                let as_shown = kept
                    .as_ref()
                    .and_then(Value::as_str)
                    .filter(|it| it.contains('?'))
                    .map(without_query);
                if entry
                    .get(field)
                    .is_none_or(|value| value == MASK || as_shown.is_some_and(|it| *value == it))
                {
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
        for (field, value) in masked.providers_mut().flat_map(|(_, entry)| entry) {
            if SECRET_FIELDS.contains(&field.as_str()) {
                *value = MASK.into();
            } else if let Some(url) = value.as_str().filter(|_| field == URL) {
                *value = without_query(url).into();
            }
        }
        if let Some(Value::String(url)) =
            masked.0.get_mut("breach_check").and_then(|it| it.get_mut("url"))
        {
            *url = without_query(url);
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
            .map(|((place, _), field)| Fault::new(place.path(field), RULE))
            .collect()
    }
}

pub(super) fn without_query(url: &str) -> String {
    url.split_once('?').map_or(url.to_owned(), |(start, _)| format!("{start}?{MASK}"))
}
