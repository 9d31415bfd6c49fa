//! Which changes of the settings make an attack easier.
//!
//! Each setting says which way is weaker where it is declared, so none can be left out. Flows are
//! compared by the plans that they lead to, since several settings shape one plan.

mod flows;
pub(super) mod weaker;

use super::Settings;

/// One way in which new settings are weaker than the old ones.
#[derive(Debug, PartialEq)]
pub struct Weakening {
    pub path: String,
    /// A few words with nothing personal in them, such as `lockout.threshold from 5 to 50`.
    pub description: String,
}

/// `section!` implements it.
pub(super) trait Section {
    fn compare(&self, after: &Self, found: &mut Found);
}

/// The weakenings so far, and the path of the setting that is being compared.
#[derive(Default)]
pub(super) struct Found {
    path: Vec<&'static str>,
    weakenings: Vec<Weakening>,
}

impl Found {
    pub(super) fn within(&mut self, field: &'static str, compare: impl FnOnce(&mut Self)) {
        self.path.push(field);
        compare(self);
        self.path.pop();
    }

    fn add(&mut self, description: impl Into<String>) {
        self.weakenings
            .push(Weakening { path: self.path.join("."), description: description.into() });
    }

    /// With the path put before the words.
    fn add_about_path(&mut self, words: &str) {
        self.add(format!("{} {words}", self.path.join(".")));
    }
}

impl Settings {
    pub fn weakenings(&self, after: &Self) -> Vec<Weakening> {
        let mut found = Found::default();
        self.compare(after, &mut found);
        found.within("authentication_flow", |found| flows::compare(self, after, found));
        found.weakenings
    }
}
