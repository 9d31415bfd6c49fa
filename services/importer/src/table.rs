//! CSV, with whichever separator its header has.

use std::io::{self, BufRead, Read, Write};

use csv::{ReaderBuilder, StringRecord};

use crate::{
    MAX_RECORD_BYTES, Sink,
    fields::{Field, Fields},
    unreadable,
};

/// A title or notes may come before the header.
const HEADER_WITHIN: usize = 50;

pub(crate) struct Header {
    lines_before: usize,
    separator: u8,
    columns: Vec<Option<Field>>,
    ignored: Vec<String>,
}

impl Header {
    pub(crate) fn find(start: &str) -> Result<Self, String> {
        let lines = start
            .lines()
            .take(HEADER_WITHIN)
            .take_while(|line| !line.trim_start().starts_with(['{', '[']))
            .enumerate();
        let candidates = lines
            .flat_map(|(index, line)| b",;\t|".map(|separator| Self::of(line, index, separator)));
        let named: Vec<_> =
            candidates.filter(|it| it.has(Field::Email) || it.has(Field::Username)).collect();
        let missing = if named.is_empty() {
            "`email` and `password_hash`"
        } else {
            "`password_hash` beside `email`"
        };
        let header = named.into_iter().find(|it| it.has(Field::PasswordHash));
        let header = header.ok_or(format!("the file is neither JSON nor CSV with a header: none of its first {HEADER_WITHIN} lines names {missing}"))?;
        let known: Vec<_> = header.columns.iter().flatten().collect();
        match known.iter().enumerate().find(|(index, field)| known[..*index].contains(field)) {
            Some((_, field)) => Err(format!(
                "line {}: two columns are `{}`; remove one",
                header.lines_before + 1,
                field.name()
            )),
            None => Ok(header),
        }
    }

    fn of(line: &str, lines_before: usize, separator: u8) -> Self {
        let names = reader(separator, line.as_bytes())
            .records()
            .next()
            .and_then(Result::ok)
            .unwrap_or_default();
        let ignored =
            names.iter().filter(|name| !name.trim().is_empty() && Field::named(name).is_none());
        let ignored = ignored.map(|name| name.trim().to_owned()).collect();
        Self { lines_before, separator, columns: names.iter().map(Field::named).collect(), ignored }
    }

    fn has(&self, field: Field) -> bool {
        self.columns.contains(&Some(field))
    }

    /// From the start of the file.
    pub(crate) fn read(mut self, mut input: impl BufRead, sink: Sink<'_>) -> Result<(), String> {
        for _ in 0..=self.lines_before {
            input.skip_until(b'\n').map_err(unreadable)?;
        }
        let (mut rows, mut record) =
            (reader(self.separator, Limited { input, left: 0, ends: 0 }), StringRecord::new());
        let header_line = self.lines_before as u64 + 1;
        loop {
            rows.get_mut().left = MAX_RECORD_BYTES;
            let next = header_line + rows.position().line();
            if !rows.read_record(&mut record).map_err(|error| format!("line {next}: {error}"))? {
                return Ok(());
            }
            let (lacks_line_end, lacks_quote) = (rows.get_ref().ends > 0, rows.get_ref().ends > 1);
            // Blank lines before a row count as its own, so its start is worked out from its end.
            let line_ends =
                record.as_slice().matches('\n').count() as u64 + u64::from(!lacks_quote);
            let line = (header_line + rows.position().line()).saturating_sub(line_ends).max(next);
            let fields = match record.as_slice().trim() {
                "" => continue,
                text if lacks_quote || self.has_swallowed_rows(&record) => Err(format!(
                    "a quote is not closed, so this row takes in {} lines",
                    text.lines().count()
                )),
                _ if lacks_line_end && record.len() < self.columns.len() => {
                    Err("the file ends in the middle of this row, so it may have been cut off"
                        .to_owned())
                }
                _ => self.fields(&record).map(Some),
            };
            if !sink(line, fields) {
                return Ok(());
            }
        }
    }

    /// A note may have several lines. A later quote can also close one that was left open.
    fn has_swallowed_rows(&self, record: &StringRecord) -> bool {
        let is_like_row =
            |line: &str| line.contains(char::from(self.separator)) && line.contains(['$', '@']);
        let mut cells = self.columns.iter().zip(record);
        cells.any(|(field, cell)| {
            cell.trim().lines().skip(1).any(|line| field.is_some() || is_like_row(line))
        })
    }

    fn fields(&mut self, record: &StringRecord) -> Result<Fields, String> {
        if record.iter().skip(self.columns.len()).any(|cell| !cell.trim().is_empty()) {
            let advice =
                "put quotes around a value that holds the separator, as an Argon2 hash can";
            return Err(format!("there are more cells than columns; {advice}"));
        }
        let mut fields = Fields::default();
        for (field, cell) in self.columns.iter().zip(record) {
            field.map_or(Ok(()), |field| fields.set(field, cell))?;
        }
        fields.ignored = std::mem::take(&mut self.ignored);
        Ok(fields)
    }
}

fn reader<R: Read>(separator: u8, input: R) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(input)
}

/// Without it, one quote that is not closed would have the whole file read into memory.
struct Limited<R> {
    input: R,
    left: usize,
    /// How often the parser has asked for more at the end of the file. The first time, it gets a line end.
    ends: u32,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, mut buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        if length == 0 {
            self.ends += 1;
            return buffer.write(if self.ends == 1 { b"\n" } else { b"" });
        }
        let too_long =
            || io::Error::other("a row must be at most 1 MiB long; a quote may not be closed");
        self.left = self.left.checked_sub(length).ok_or_else(too_long)?;
        Ok(length)
    }
}
