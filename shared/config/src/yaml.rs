//! YAML as a document of settings, with the line of each path.

use std::{
    collections::HashMap,
    fmt,
    path::{Path, PathBuf},
};

use gatebook_domain::{input::Fault, settings::Document};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;
use serde_saphyr::Spanned;

use crate::{ConfigError, text};

/// Values that are text even when they look like numbers, as keys from providers often do.
const TEXT_KEYS: [&str; 10] = [
    "alias",
    "app_secret_key",
    "company",
    "fallback",
    "issuer",
    "project_id",
    "reason",
    "secret_id",
    "secret_key",
    "site_key",
];

pub(crate) struct Yaml {
    pub(crate) document: Document,
    path: PathBuf,
    lines: HashMap<String, u64>,
}

impl Yaml {
    pub(crate) fn read(path: &Path) -> Result<Self, ConfigError> {
        // With strict booleans, `mode: off` is a word.
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        let root =
            serde_saphyr::from_str_with_options(&text::read(path)?, options).map_err(|error| {
                ConfigError(format!("{}: this is not valid YAML: {error}", path.display()))
            })?;
        let mut lines = HashMap::new();
        let document = match Node::into_value(root, "", &mut lines) {
            Value::Object(map) => Document(map),
            Value::Null => Document::default(),
            _ => {
                return Err(ConfigError(format!(
                    "{}: the file must hold `name: value` pairs",
                    path.display()
                )));
            }
        };
        Ok(Self { document, path: path.to_owned(), lines })
    }

    pub(crate) fn report(&self, faults: &[Fault]) -> ConfigError {
        let mut located: Vec<_> =
            faults.iter().map(|fault| (self.line(&fault.path), fault)).collect();
        located.sort_by_key(|(line, _)| *line);
        let lines = located
            .iter()
            .map(|(line, fault)| format!("{}, line {line}: {fault}", self.path.display()));
        ConfigError(lines.collect::<Vec<_>>().join("\n"))
    }

    /// A path that is missing from the file is reported at the nearest one above it.
    fn line(&self, path: &str) -> u64 {
        let above = || path.rfind(['.', '[']).map_or(1, |end| self.line(&path[..end]));
        self.lines.get(path).copied().unwrap_or_else(above)
    }
}

enum Node {
    Scalar(Value),
    List(Vec<Spanned<Node>>),
    Map(Vec<(Spanned<String>, Node)>),
}

impl Node {
    fn into_value(self, path: &str, lines: &mut HashMap<String, u64>) -> Value {
        let mut child = |path: String, line, node: Self| {
            let value = node.into_value(&path, lines);
            lines.insert(path, line);
            value
        };
        match self {
            Self::Scalar(value) => value,
            Self::List(items) => (0..)
                .zip(items)
                .map(|(index, item)| {
                    child(format!("{path}[{index}]"), item.referenced.line(), item.value)
                })
                .collect(),
            Self::Map(entries) => entries
                .into_iter()
                .map(|(key, node)| {
                    let below = if path.is_empty() {
                        key.value.clone()
                    } else {
                        format!("{path}.{}", key.value)
                    };
                    (key.value, child(below, key.referenced.line(), node))
                })
                .collect(),
        }
    }
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NodeVisitor)
    }
}

struct NodeVisitor;

macro_rules! scalars {
    ($($method:ident($type:ty)),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Node, E> {
            Ok(Node::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for NodeVisitor {
    type Value = Node;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value, a list or `name: value` pairs")
    }

    scalars!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_unit<E>(self) -> Result<Node, E> {
        Ok(Node::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Node::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Node, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            let node = if TEXT_KEYS.contains(&key.value.as_str()) {
                Node::Scalar(map.next_value::<Option<String>>()?.into())
            } else {
                map.next_value()?
            };
            entries.push((key, node));
        }
        Ok(Node::Map(entries))
    }
}
