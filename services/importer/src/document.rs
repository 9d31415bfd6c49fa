//! JSON that holds users at any of the usual depths: by themselves, in a list, or in a list under
//! a name. Only one user at a time is in memory.

use std::{
    cell::Cell,
    fmt,
    io::{self, Read},
};

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Map;

use crate::{MAX_RECORD_BYTES, Sink, products};

/// The names of lists of users.
pub(crate) const LISTS: [&str; 2] = ["users", "identities"];

struct Place {
    line: Cell<u64>,
    /// The bytes that the user in hand may still take.
    left: Cell<usize>,
}

struct Counted<'a, R>(R, &'a Place);

struct Walk<'a> {
    place: &'a Place,
    sink: Sink<'a>,
}

pub(crate) fn read(input: impl Read, sink: Sink<'_>) -> Result<(), String> {
    let place = Place { line: Cell::new(1), left: Cell::new(MAX_RECORD_BYTES) };
    let mut parser = serde_json::Deserializer::from_reader(Counted(input, &place));
    let mut walk = Walk { place: &place, sink };
    while parser.end().is_err() {
        // The parser's messages about syntax are fixed texts, and `Walk` takes every type.
        walk.deserialize(&mut parser).map_err(|error| match error.is_io() {
            true => format!("line {}: {}", place.line.get(), io::Error::from(error)),
            false => format!("the JSON cannot be read: {error}"),
        })?;
    }
    Ok(())
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (length, Place { line, left }) = (self.0.read(buffer)?, self.1);
        line.update(|line| {
            line + buffer[..length].iter().filter(|byte| **byte == b'\n').count() as u64
        });
        let too_long = || io::Error::other("a user must be at most 1 MiB long");
        left.set(left.get().checked_sub(length).ok_or_else(too_long)?);
        Ok(length)
    }
}

impl Walk<'_> {
    fn hand_over<E: Error>(
        &mut self,
        line: u64,
        user: Option<&Map<String, serde_json::Value>>,
    ) -> Result<(), E> {
        self.place.left.set(MAX_RECORD_BYTES);
        let fields =
            user.map_or_else(|| Err("it is not a JSON object".to_owned()), products::fields);
        (self.sink)(line, fields).then_some(()).ok_or_else(|| E::custom("the import has stopped"))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

macro_rules! not_users {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> Result<(), E> {
            self.hand_over(self.place.line.get(), None)
        }
    )*};
}

impl<'de> Visitor<'de> for &mut Walk<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("users")
    }

    not_users!(
        visit_unit(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let (line, mut user, mut is_wrapper) = (self.place.line.get(), Map::new(), false);
        while let Some(key) = entries.next_key::<String>()? {
            if LISTS.contains(&key.as_str()) && !products::has_name(&user) {
                is_wrapper = true;
                entries.next_value_seed(&mut *self)?;
            } else if products::is_wanted(&key) {
                user.insert(key, entries.next_value()?);
            } else {
                // Its name is kept, to be reported.
                user.extend((user.len() < 200).then_some((key, serde_json::Value::Null)));
                // The rest of a realm can be far larger than a user, and is not kept.
                let left = self.place.left.replace(64 * MAX_RECORD_BYTES);
                entries.next_value::<IgnoredAny>()?;
                self.place.left.set(left);
            }
        }
        if is_wrapper { Ok(()) } else { self.hand_over(line, Some(&user)) }
    }
}
