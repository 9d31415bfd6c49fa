use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{CaptchaMode, Document, Settings, validate};
use crate::{
    event::{Fact, Secrets, SettingsChanged, vocabulary},
    input::Fault,
};

vocabulary! {
    /// Where a value comes from. A later layer overrides an earlier one.
    Layer {
        Default = "default",
        File = "file",
        Environment = "environment",
        Runtime = "runtime",
    }
}

/// One value in a layer, before and after. Null means that the layer does not set it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SettingChange {
    pub path: String,
    pub old: Value,
    pub new: Value,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Layers(BTreeMap<Layer, Document>);

impl Layers {
    pub fn set(&mut self, layer: Layer, document: Document) {
        self.0.insert(layer, document);
    }

    /// The settings in force. Limits are not checked again, so that a stricter release of
    /// Gatebook still opens what an earlier one accepted.
    pub fn resolve(&self) -> Result<Settings, Vec<Fault>> {
        match self.read() {
            (Some(settings), faults) if faults.is_empty() => Ok(settings),
            (_, faults) => Err(faults),
        }
    }

    /// The settings in force, if they can work.
    pub fn check(&self) -> Result<Settings, Vec<Fault>> {
        let (settings, mut faults) = self.read();
        faults.extend(settings.iter().flat_map(validate::faults));
        settings.filter(|_| faults.is_empty()).ok_or(faults)
    }

    /// Replaces whole layers. There is one event for each that differs.
    pub fn replace(&self, replacements: &[(Layer, Document)]) -> Result<Vec<Fact>, Vec<Fault>> {
        let mut next = self.clone();
        let mut facts = Vec::new();
        for (layer, written) in replacements {
            let mut document = Document::default();
            document.merge(written);
            let old = self.0.get(layer).cloned().unwrap_or_default();
            let changes = changes(&old, &document);
            next.set(*layer, document.clone());
            if !changes.is_empty() {
                let secrets = Secrets { settings: Some(document), ..Secrets::default() };
                facts.push(
                    Fact::from(SettingsChanged { layer: *layer, changes }).with_secrets(secrets),
                );
            }
        }
        next.check().map(|_| facts)
    }

    fn read(&self) -> (Option<Settings>, Vec<Fault>) {
        let mut merged = Document::default();
        self.0.values().for_each(|document| merged.merge(document));
        let (mut settings, faults) = merged.read::<Settings>();
        if let Some(Settings { captcha, .. }) = &mut settings
            && !captcha.providers.is_empty()
            && !merged.leaves().contains_key("captcha.mode")
        {
            captcha.mode = CaptchaMode::Always;
        }
        (settings, faults)
    }
}

fn changes(old: &Document, new: &Document) -> Vec<SettingChange> {
    let (old, new) = (old.leaves(), new.leaves());
    let paths: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let changed = paths.into_iter().filter(|path| old.get(*path) != new.get(*path));
    changed
        .map(|path| SettingChange {
            path: path.clone(),
            old: shown(path, old.get(path).copied()),
            new: shown(path, new.get(path).copied()),
        })
        .collect()
}

/// An event's `data` is stored in the clear, so addresses stay out of it.
fn shown(path: &str, value: Option<&Value>) -> Value {
    match value {
        None => Value::Null,
        Some(_) if path == "captcha.ip_allowlist" => "[sealed]".into(),
        Some(value) => value.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn layers(documents: impl IntoIterator<Item = (Layer, Value)>) -> Layers {
        let read = |(layer, value)| (layer, serde_json::from_value(value).unwrap());
        Layers(documents.into_iter().map(read).collect())
    }

    #[test]
    fn a_later_layer_overrides_only_what_it_sets() {
        let settings = layers([
            (Layer::Runtime, json!({"lockout": {"threshold": 3}})),
            (Layer::File, json!({"lockout": {"threshold": 9, "duration": 60}})),
        ]);
        let lockout = settings.check().unwrap().lockout;
        assert_eq!((lockout.threshold, lockout.duration, lockout.window), (3, 60, 86_400));
    }

    #[test]
    fn listing_a_provider_makes_the_mode_always_unless_one_is_set() {
        let listed = (Layer::Runtime, json!({"captcha": {"providers": [{"type": "altcha"}]}}));
        assert_eq!(layers([listed.clone()]).check().unwrap().captcha.mode, CaptchaMode::Always);
        let adaptive = (Layer::File, json!({"captcha": {"mode": "adaptive"}}));
        assert_eq!(layers([listed, adaptive]).check().unwrap().captcha.mode, CaptchaMode::Adaptive);
    }

    #[test]
    fn every_fault_is_reported_with_its_path() {
        let written = json!({
            "captcha": {"mode": "sometimes", "ip_allowlist": ["10.0.0.0/8", "office"]},
            "lockout": {"treshold": 3, "duration": 0},
            "session": [1, 2],
        });
        let faults = layers([(Layer::Runtime, written)]).check().unwrap_err();
        let paths: Vec<_> = faults.iter().map(|fault| fault.path.as_str()).collect();
        let expected = [
            "captcha.ip_allowlist[1]",
            "captcha.mode",
            "lockout.treshold",
            "session",
            "lockout.duration",
        ];
        assert_eq!(paths, expected);
        assert!(faults[2].message.contains("`threshold`"));
    }
}
