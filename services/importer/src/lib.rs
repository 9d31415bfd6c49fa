//! Reads a file of users as a stream: CSV, JSON or JSON Lines, of our own shape or another product's.
//!
//! Nothing that it reports quotes a value from the file, since any of them could be a password.

mod document;
mod fields;
mod hashes;
mod json_lines;
mod products;
mod table;
mod text;

use std::{
    collections::BTreeSet,
    io::{self, BufReader, Cursor, Read},
};

use gatebook_domain::account::import::ImportedUser;

use crate::{fields::Fields, text::Text};

/// For one user.
const MAX_RECORD_BYTES: usize = 1 << 20;

const MAX_IGNORED: usize = 40;

/// What may be left behind. By default, a user who would lose any of it is a bad row.
#[derive(Clone, Copy, Default)]
pub struct Leniency {
    pub without_password: bool,
    pub without_second_factor: bool,
    pub without_username: bool,
}

#[derive(Debug)]
pub enum Row {
    User(ImportedUser),
    /// With the cause.
    Bad(String),
    /// Such as a service account, or a record of another of Django's models.
    NotAUser,
}

/// What the reader should know about the file as a whole.
#[derive(Debug, Default, PartialEq)]
pub struct Remarks {
    pub is_windows_1252: bool,
    /// The names of some columns or fields that nothing was taken from.
    pub ignored: BTreeSet<String>,
}

/// Takes each row with its line. False stops the reading.
type Sink<'a> = &'a mut dyn FnMut(u64, Result<Option<Fields>, String>) -> bool;

/// Hands over each row with the line that it starts on, until `each` answers false.
/// An error says why the rest of the file cannot be read.
pub fn read(
    file: impl Read,
    leniency: Leniency,
    mut each: impl FnMut(u64, Row) -> bool,
) -> Result<Remarks, String> {
    let mut text = Text::new(file).map_err(unreadable)?;
    let mut head = Vec::new();
    text.by_ref().take(MAX_RECORD_BYTES as u64).read_to_end(&mut head).map_err(unreadable)?;
    let start = String::from_utf8_lossy(&head).into_owned();
    let input = BufReader::new(Cursor::new(head).chain(&mut text));
    let mut ignored = BTreeSet::new();
    let sink: Sink<'_> = &mut |line, mut fields| {
        for name in fields.iter_mut().flatten().flat_map(|it| it.ignored.drain(..)) {
            ignored.extend((ignored.len() < MAX_IGNORED).then(|| name.chars().take(40).collect()));
        }
        let user = fields.and_then(|fields| fields.map(|it| it.into_user(leniency)).transpose());
        each(line, user.map_or_else(Row::Bad, |user| user.map_or(Row::NotAUser, Row::User)))
    };
    match table::Header::find(&start) {
        _ if start.trim().is_empty() => return Err("the file is empty".to_owned()),
        _ if start.contains('\0') => {
            return Err(
                "the file is not text; unpack it, or save the spreadsheet as CSV".to_owned()
            );
        }
        _ if json_lines::is_start(&start) => json_lines::read(input, sink)?,
        Err(_) if start.trim_start().starts_with(['{', '[']) => document::read(input, sink)?,
        header => header?.read(input, sink)?,
    }
    Ok(Remarks { is_windows_1252: text.is_windows_1252, ignored })
}

fn unreadable(error: io::Error) -> String {
    format!("the file cannot be read: {error}")
}
#[cfg(test)]
mod tests;
