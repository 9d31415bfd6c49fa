//! What `SettingsChanged` says. An event's `data` is stored in the clear, so secrets and addresses
//! stay out of it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{
    Document,
    provider_list::{MASK, PATH, kept_fields, without_query},
};

/// One value in a layer, before and after. Null means that the layer does not set it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SettingChange {
    pub path: String,
    pub old: Value,
    pub new: Value,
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

    // One secret in place of another looks the same once it is masked.
    for ((index, entry), (_, entry_shown)) in new.providers().zip(new_shown.providers()) {
        for field in kept_fields() {
            if old.counterpart(entry, field) != entry.get(field)
                && old_shown.counterpart(entry, field) == entry_shown.get(field)
            {
                let path = format!("{PATH}[{index}].{field}");
                changes.push(SettingChange { path, old: MASK.into(), new: MASK.into() });
            }
        }
    }
    changes
}

fn shown(path: &str, value: Option<&Value>) -> Value {
    match value {
        None => Value::Null,
        Some(_) if path == "captcha.ip_allowlist" => "[sealed]".into(),
        Some(Value::String(url)) if path.ends_with(".url") => without_query(url).into(),
        Some(value) => value.clone(),
    }
}
