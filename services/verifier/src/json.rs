//! Comparing JSON by what it says, so that a file which went through another program still verifies.

use std::{collections::BTreeMap, fmt};

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

/// A key that is given twice is refused, since readers differ on which value counts.
#[derive(PartialEq)]
enum Strict {
    Null,
    Bool(bool),
    Whole(i128),
    Fraction(f64),
    Text(String),
    List(Vec<Strict>),
    Object(BTreeMap<String, Strict>),
}

pub(crate) fn same(shown: &str, proved: &str) -> bool {
    let parse = |text| serde_json::from_str::<Strict>(text).ok();
    shown == proved || parse(shown).is_some_and(|shown| Some(shown) == parse(proved))
}

/// Serde's own message could quote the file, and so put anything on a terminal.
pub(crate) fn explain(error: &serde_json::Error) -> String {
    let text = error.to_string();
    match text.split('`').collect::<Vec<_>>()[..] {
        ["missing field ", name, ..] => format!("`{name}` is missing"),
        ["duplicate field ", name, ..] => format!("`{name}` is given twice"),
        ["unknown field ", ..] => {
            format!("it has a field that no export has, before column {}", error.column())
        }
        _ if error.is_eof() => "the line has been cut off".to_owned(),
        _ => format!("it is not a line of a JSONL export, from column {}", error.column()),
    }
}

impl<'de> Deserialize<'de> for Strict {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Any)
    }
}

struct Any;

impl<'de> Visitor<'de> for Any {
    type Value = Strict;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Strict, E> {
        Ok(Strict::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Strict, E> {
        Ok(Strict::Bool(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Strict, E> {
        Ok(Strict::Whole(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Strict, E> {
        Ok(Strict::Whole(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Strict, E> {
        Ok(if value.fract() == 0.0 {
            Strict::Whole(value as i128)
        } else {
            Strict::Fraction(value)
        })
    }

    fn visit_str<E>(self, value: &str) -> Result<Strict, E> {
        Ok(Strict::Text(value.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Strict, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Strict::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Strict, A::Error> {
        let mut object = BTreeMap::new();
        while let Some((key, value)) = entries.next_entry()? {
            if object.insert(key, value).is_some() {
                return Err(de::Error::custom("a key is given twice"));
            }
        }
        Ok(Strict::Object(object))
    }
}

#[cfg(test)]
mod tests {
    use super::same;

    #[test]
    fn spelling_makes_no_difference_and_a_repeated_key_does() {
        assert!(same(r#"{ "b": 0, "a": "\u00e9" }"#, r#"{"a":"é","b":0.0}"#));
        assert!(!same(r#"{"a":2,"a":1}"#, r#"{"a":1}"#));
        assert!(!same(r#"{"a":1,"b":null}"#, r#"{"a":1}"#));
    }
}
