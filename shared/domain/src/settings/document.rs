use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use serde_path_to_error::Segment;
use utoipa::ToSchema;

use crate::input::Fault;

const MAX_FAULTS: usize = 20;

/// Settings as someone wrote them: any part of the whole, not yet checked.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
#[schema(value_type = Object)]
pub struct Document(pub Map<String, Value>);

impl Document {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value at a dotted path.
    pub fn at(&self, path: &str) -> Option<&Value> {
        let mut keys = path.split('.');
        let first = self.0.get(keys.next()?)?;
        keys.try_fold(first, |value, key| value.get(key))
    }

    /// Applies a JSON merge patch (RFC 7396): objects merge, null removes, all else replaces.
    pub fn merge(&mut self, patch: &Self) {
        merge(&mut self.0, &patch.0);
    }

    /// Each value that is not an object, by its dotted path.
    pub fn leaves(&self) -> BTreeMap<String, &Value> {
        let mut leaves = BTreeMap::new();
        let mut open: Vec<_> = self.0.iter().map(|(key, value)| (key.clone(), value)).collect();
        while let Some((path, value)) = open.pop() {
            match value.as_object() {
                Some(map) => open.extend(map.iter().map(|(key, it)| (format!("{path}.{key}"), it))),
                None => drop(leaves.insert(path, value)),
            }
        }
        leaves
    }

    /// Reads the document into a type, and reports every fault rather than the first. The value,
    /// where there is one beside faults, has defaults in their places.
    pub fn read<T: DeserializeOwned>(&self) -> (Option<T>, Vec<Fault>) {
        let mut value = Value::Object(self.0.clone());
        let mut faults: Vec<Fault> = Vec::new();
        while faults.len() < MAX_FAULTS {
            let error = match serde_path_to_error::deserialize(&value) {
                Ok(read) => return (Some(read), faults),
                Err(error) => error,
            };
            let fault = Fault::from_serde(&error);
            // Taking a bad field out can make it a missing one.
            if faults.iter().all(|known| known.path != fault.path) {
                faults.push(fault);
            }
            if remove_field(&mut value, error.path()).is_none() {
                break;
            }
        }
        (None, faults)
    }
}

fn merge(target: &mut Map<String, Value>, patch: &Map<String, Value>) {
    for (key, value) in patch {
        match value {
            Value::Null => drop(target.remove(key)),
            Value::Object(patch) => {
                let mut inner = match target.remove(key) {
                    Some(Value::Object(inner)) => inner,
                    _ => Map::new(),
                };
                merge(&mut inner, patch);
                target.insert(key.clone(), Value::Object(inner));
            }
            _ => drop(target.insert(key.clone(), value.clone())),
        }
    }
}

/// Removes the innermost named field on the path. List entries stay, to keep their numbers.
fn remove_field(mut value: &mut Value, path: &serde_path_to_error::Path) -> Option<Value> {
    let segments: Vec<_> = path.iter().collect();
    let last = segments.iter().rposition(|segment| matches!(segment, Segment::Map { .. }))?;
    for (depth, segment) in segments.into_iter().enumerate() {
        value = match segment {
            Segment::Map { key } if depth == last => return value.as_object_mut()?.remove(key),
            Segment::Map { key } => value.get_mut(key)?,
            Segment::Seq { index } => value.get_mut(index)?,
            _ => return None,
        };
    }
    None
}

impl fmt::Debug for Document {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("[settings]")
    }
}
