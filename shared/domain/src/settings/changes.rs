//! What `SettingsChanged` says. An event's `data` is stored in the clear, so secrets and addresses
//! stay out of it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    Document,
    provider_list::{MASK, kept_fields},
};

/// One value in a layer, before and after. Null means that the layer does not set it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SettingChange {
    pub path: String,
    pub old: Value,
    pub new: Value,
}

const SEALED: &str = "captcha.ip_allowlist";
/// Its query is masked, so a change of that alone would not show.
const BREACH_URL: &str = "breach_check.url";

/// What `data` leaves out and auditors may still see, among the personal fields.
pub(super) fn sealed_between(old: &Document, new: &Document) -> Vec<SettingChange> {
    let [old, new] = [old, new].map(|it| it.at(SEALED).cloned().unwrap_or_default());
    (old != new).then(|| SettingChange { path: SEALED.to_owned(), old, new }).into_iter().collect()
}

pub(super) fn between(old: &Document, new: &Document) -> Vec<SettingChange> {
    let (old_shown, new_shown) = (old.masked(), new.masked());
    let (before, after) = (old_shown.leaves(), new_shown.leaves());
    let paths: BTreeSet<_> = before.keys().chain(after.keys()).collect();
    let changed = paths.into_iter().filter(|path| before.get(*path) != after.get(*path));
    let mut changes: Vec<_> = changed
        .map(|path| SettingChange {
            path: path.clone(),
            old: shown(path, before.get(path).copied()),
            new: shown(path, after.get(path).copied()),
        })
        .collect();

    if old.at(BREACH_URL) != new.at(BREACH_URL) && changes.iter().all(|it| it.path != BREACH_URL) {
        changes.push(SettingChange {
            path: BREACH_URL.to_owned(),
            old: MASK.into(),
            new: MASK.into(),
        });
    }
    // One secret in place of another looks the same once it is masked.
    for ((place, entry), (_, entry_shown)) in new.providers().zip(new_shown.providers()) {
        for field in kept_fields() {
            if old.counterpart(place, entry, field) != entry.get(field)
                && old_shown.counterpart(place, entry, field) == entry_shown.get(field)
            {
                let path = place.path(field);
                changes.push(SettingChange { path, old: MASK.into(), new: MASK.into() });
            }
        }
    }
    changes
}

fn shown(path: &str, value: Option<&Value>) -> Value {
    match value {
        None => Value::Null,
        Some(_) if path == SEALED => "[sealed]".into(),
        Some(_) if path == "web.logo" => "[image]".into(),
        Some(value) => value.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_masked_change_is_listed_beside_others() {
        let document = |number: u32| -> Document {
            let url = format!("https://example.com/?key={number}");
            serde_json::from_value(
                serde_json::json!({"breach_check": {"url": url}, "flow_lifetime": number}),
            )
            .unwrap()
        };
        let paths: Vec<_> =
            between(&document(100), &document(200)).into_iter().map(|it| it.path).collect();
        assert_eq!(paths, ["flow_lifetime", BREACH_URL]);
    }
}
