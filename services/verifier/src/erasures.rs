//! Personal fields may be withheld only where the log itself says that they are gone.

use std::collections::VecDeque;

use gatebook_merkle::leaf_hash;
use serde::Deserialize;

use crate::{
    line::{self, Erasure, Leaf},
    trees::CitedTree,
};

/// The format lets a line rest on any of the last 64.
const REMEMBERED: usize = 64;

#[derive(Default)]
pub(crate) struct Erasures(VecDeque<Covered>);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Covered {
    key: Option<String>,
    positions: Vec<u64>,
}

impl Erasures {
    pub(crate) fn admit(
        &mut self,
        erasure: &Erasure,
        tree: &mut CitedTree,
        at: u64,
    ) -> Result<(), String> {
        let mut bytes = Vec::new();
        line::decode_into(&erasure.leaf, &mut bytes)
            .ok_or("the leaf of `erasure` is not base64")?;
        let leaf = Leaf::parse(&bytes)?;
        let covered = match leaf.type_name {
            "UserErased" => {
                Some(Covered { key: Some(leaf.sealed.key.to_owned()), positions: Vec::new() })
            }
            "KeyExpired" | "EventsWithheld" => serde_json::from_str(leaf.data.get()).ok(),
            _ => None,
        };
        self.0.push_front(covered.ok_or("`erasure` is not an event that erases anything")?);
        self.0.truncate(REMEMBERED);
        tree.require_included(
            (erasure.position, leaf_hash(&bytes)),
            &erasure.proof,
            erasure.extends.as_deref(),
            at,
        )
    }

    pub(crate) fn require_covered(&self, position: u64, key: &str) -> Result<(), String> {
        let covers =
            |it: &Covered| it.key.as_deref() == Some(key) || it.positions.contains(&position);
        let unexplained = || {
            "`personal` is withheld, and no logged erasure or expiry accounts for that".to_owned()
        };
        self.0.iter().any(covers).then_some(()).ok_or_else(unexplained)
    }
}
