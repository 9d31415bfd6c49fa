use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{CaptchaMode, Document, Profile, Settings, changes, provider_list, validate};
use crate::{
    event::{Fact, Personal, Secrets, SettingsChanged},
    input::Fault,
    vocabulary::vocabulary,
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
        let (mut next, mut facts, mut faults) = (self.clone(), Vec::new(), Vec::new());
        for (layer, written) in replacements {
            let mut document = Document::default();
            document.merge(written);
            document.keep_from(&Document::default());
            faults.extend(validate::layer_faults(*layer, &document));
            let changes = changes::between(&self.get(*layer), &document);
            let personal = Personal {
                changes: changes::sealed_between(&self.get(*layer), &document),
                ..Personal::default()
            };
            next.set(*layer, document.clone());
            if !changes.is_empty() {
                let secrets = Secrets { settings: Some(document), ..Secrets::default() };
                facts.push(
                    Fact::from(SettingsChanged { layer: *layer, changes })
                        .with_personal(personal)
                        .with_secrets(secrets),
                );
            }
        }
        for fault in next.check().err().unwrap_or_default() {
            if faults.iter().all(|known| known.path != fault.path) {
                faults.push(fault);
            }
        }
        if faults.is_empty() { Ok(facts) } else { Err(faults) }
    }

    /// Every value in force, with its secrets masked, and the layer that each comes from.
    pub fn describe(&self, in_force: &Settings) -> (Document, BTreeMap<String, Layer>) {
        let values = serde_json::to_value(in_force).and_then(serde_json::from_value::<Document>);
        let values = values.unwrap_or_default().masked();
        let mut sources: BTreeMap<_, _> =
            values.leaves().into_keys().map(|path| (path, Layer::Default)).collect();
        for (layer, document) in &self.0 {
            sources.extend(document.leaves().into_keys().map(|path| (path, *layer)));
            for (place, entry) in values.providers() {
                let set_here = |field: &&str| {
                    entry.contains_key(*field)
                        && document.counterpart(place, entry, field).is_some()
                };
                let paths = provider_list::kept_fields().filter(set_here);
                sources.extend(paths.map(|field| (place.path(field), *layer)));
            }
        }
        (values, sources)
    }

    pub fn get(&self, layer: Layer) -> Document {
        self.0.get(&layer).cloned().unwrap_or_default()
    }

    pub(super) fn merged(&self) -> Document {
        let mut merged = Document::default();
        for document in self.0.values() {
            let mut document = document.clone();
            document.keep_from(&merged);
            merged.merge(&document);
        }
        merged
    }

    fn read(&self) -> (Option<Settings>, Vec<Fault>) {
        let written = self.merged();
        let profile = written.at("profile").and_then(|it| Profile::deserialize(it).ok());
        let mut merged = profile.unwrap_or(Profile::Compatible).defaults();
        merged.merge(&written);
        let (mut settings, faults) = merged.read::<Settings>();
        if let Some(Settings { captcha, .. }) = &mut settings
            && !captcha.providers.is_empty()
            && merged.at("captcha.mode").is_none_or(Value::is_null)
        {
            captcha.mode = CaptchaMode::Always;
        }
        (settings, faults)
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
