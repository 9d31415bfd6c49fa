//! Turns what is wrong with outside input into a message that names the field.
//!
//! A message never repeats a value: the value may be a password that was put in the wrong place.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{MapAccess, Visitor, value::MapAccessDeserializer},
};
use utoipa::ToSchema;

const MAX_PATH_CHARACTERS: usize = 200;

/// What other services call things, and our names for them.
const OTHER_WORDS: [(&str, &str); 4] = [
    ("password", "secret"),
    ("new_password", "new_secret"),
    ("email", "identifier"),
    ("secret", "secret_key"),
];

/// One thing that is wrong, and where.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Fault {
    #[schema(example = "lockout.threshold")]
    pub path: String,
    #[schema(example = "must be between 1 and 100")]
    pub message: String,
}

impl Fault {
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        let path = path.into().chars().take(MAX_PATH_CHARACTERS).collect();
        Self { path, message: message.into() }
    }

    pub fn from_serde<E: fmt::Display>(error: &serde_path_to_error::Error<E>) -> Self {
        let path = error.path().to_string();
        let path = if path == "." { String::new() } else { path };
        let text = error.inner().to_string();
        let text = text.rsplit_once(" at line ").map_or(text.as_str(), |(text, _)| text);
        let field = |prefix| text.strip_prefix(prefix)?.strip_suffix('`');
        let expected = text.rsplit_once(", expected ").map(|(_, expected)| expected);

        if let Some(name) = field("missing field `") {
            Self::new(name, "is required").under(&path)
        } else if let Some(name) = field("duplicate field `") {
            Self::new(name, "is given twice").under(&path)
        } else if text.starts_with("unknown field") {
            let name = path.rsplit('.').next().unwrap_or_default();
            let known = expected.unwrap_or_default().split('`').skip(1).step_by(2);
            Self::new(&path, unknown_name(name, known))
        } else if let Some(expected) = expected {
            Self::new(path, format!("must be {}", plain_words(expected)))
        } else if text.starts_with("must ") {
            Self::new(path, text)
        } else if text.starts_with("UUID") {
            Self::new(path, "must be a UUID")
        } else {
            Self::new(path, "has a value of the wrong form")
        }
    }

    /// The same fault, seen from the document that holds this one at `parent`.
    #[must_use]
    pub fn under(self, parent: &str) -> Self {
        let parts = [parent, &self.path].into_iter().filter(|part| !part.is_empty());
        Self::new(parts.collect::<Vec<_>>().join("."), self.message)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => write!(formatter, "the input {}", self.message),
            path => write!(formatter, "`{path}` {}", self.message),
        }
    }
}

/// Says that a name is not known, and which known one is nearest.
pub fn unknown_name<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: String = name.chars().take(MAX_PATH_CHARACTERS).collect::<String>().to_lowercase();
    let meant = OTHER_WORDS.iter().find(|(word, _)| *word == name).map(|(_, ours)| *ours);
    let distance = |known: &&str| {
        (Some(*known) != meant, strsim::damerau_levenshtein(&name, &known.to_lowercase()))
    };
    match known.min_by_key(distance) {
        Some(nearest) => format!("is not a known name; the nearest is `{nearest}`"),
        None => "is not a known name".to_owned(),
    }
}

fn plain_words(expected: &str) -> &str {
    match expected {
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number, not negative and not too large",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a sequence" => "a list",
        "a map" => "an object",
        other if other.starts_with("struct ") => "an object",
        other => other,
    }
}

/// A struct that must be written as an object. Serde alone would also fill it from a list.
#[derive(Debug)]
pub struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_map(Fields(PhantomData)).map(Self)
    }
}

/// For `deserialize_with`: see [`Object`].
pub fn object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    Object::deserialize(input).map(|object| object.0)
}

/// For `deserialize_with`: a list of [`Object`]s.
pub fn objects<'de, D, T>(input: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    Ok(Vec::<Object<T>>::deserialize(input)?.into_iter().map(|object| object.0).collect())
}

/// Checks free text, such as a reason or a name, and trims it.
pub fn free_text(field: &str, text: &str, max_characters: usize) -> Result<String, Fault> {
    match text.trim() {
        "" => Err(Fault::new(field, "must not be empty")),
        text if text.chars().count() > max_characters => {
            Err(Fault::new(field, format!("must be at most {max_characters} characters long")))
        }
        text if text.contains(|c: char| c.is_control() && !c.is_whitespace()) => {
            Err(Fault::new(field, "must not hold control characters"))
        }
        text => Ok(text.to_owned()),
    }
}

/// Serialises a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                let text = <String as serde::Deserialize>::deserialize(input)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    #[expect(dead_code)]
    struct Form {
        count: u32,
        role: Option<crate::Role>,
        inner: Option<Object<Box<Form>>>,
    }

    fn fault(json: &str) -> String {
        let json = &mut serde_json::Deserializer::from_str(json);
        let error = serde_path_to_error::deserialize::<_, Object<Form>>(json).unwrap_err();
        Fault::from_serde(&error).to_string()
    }

    #[test]
    fn a_fault_names_the_field() {
        assert_eq!(fault(r#"{"inner": {}}"#), "`inner.count` is required");
        assert_eq!(fault(r#"{"inner": [1]}"#), "`inner` must be an object");
        assert_eq!(fault(r#"{"count": 1, "count": 2}"#), "`count` is given twice");
        assert_eq!(fault("[1]"), "the input must be an object");
        let misspelt = "`inner.cuont` is not a known name; the nearest is `count`";
        assert_eq!(fault(r#"{"inner": {"cuont": 1}}"#), misspelt);
    }

    #[test]
    fn a_fault_never_repeats_the_value() {
        for value in ["hunter2", "x, expected hunter2", "hunter2 at line 3", "must hunter2"] {
            for field in ["count", "role", "inner"] {
                let fault = fault(&format!(r#"{{"{field}": "{value}"}}"#));
                assert!(fault.contains(field) && !fault.contains("hunter2"), "{fault}");
            }
        }
    }
}
