//! CSV, with whichever separator its header has.

use std::{
    cell::Cell,
    io::{self, BufRead, Read},
};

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
        let ignored = ignored.take(20).map(|name| name.trim().chars().take(40).collect()).collect();
        Self { lines_before, separator, columns: names.iter().map(Field::named).collect(), ignored }
    }

    fn has(&self, field: Field) -> bool {
        self.columns.contains(&Some(field))
    }

    /// From the start of the file. Returns the names of the columns that it has no use for.
    pub(crate) fn read(
        self,
        mut input: impl BufRead,
        sink: Sink<'_>,
    ) -> Result<Vec<String>, String> {
        for _ in 0..=self.lines_before {
            input.skip_until(b'\n').map_err(unreadable)?;
        }
        // The parser counts a row's closing line end, so the last row gets one too.
        let (left, mut record) = (Cell::new(0), StringRecord::new());
        let mut rows = reader(
            self.separator,
            Limited { input: input.chain(&b"\n"[..]), left: &left, is_at_end: false },
        );
        let line_after = |position: &csv::Position| self.lines_before as u64 + 1 + position.line();
        loop {
            left.set(MAX_RECORD_BYTES);
            let next = line_after(rows.position());
            if !rows.read_record(&mut record).map_err(|error| format!("line {next}: {error}"))? {
                return Ok(self.ignored);
            }
            let inner_ends = record.as_slice().matches('\n').count() as u64;
            // A quote that is never closed takes in the last line end as well.
            let own_end = u64::from(!rows.get_ref().is_at_end);
            let line = line_after(rows.position()).saturating_sub(inner_ends + own_end).max(next);
            if !record.as_slice().trim().is_empty() && !sink(line, self.fields(&record)) {
                return Ok(self.ignored);
            }
        }
    }

    fn fields(&self, record: &StringRecord) -> Result<Option<Fields>, String> {
        let cells = || self.columns.iter().zip(record);
        let has_swallowed_rows = |(field, cell): (&Option<Field>, &str)| {
            let is_like_row = |line: &str| {
                line.contains(char::from(self.separator))
                    && line.contains('@')
                    && line.contains(['$', ':'])
            };
            cell.trim().lines().skip(1).any(|line| field.is_some() || is_like_row(line))
        };
        if cells().any(has_swallowed_rows) {
            let lines = record.as_slice().trim_end().lines().count();
            return Err(format!("a quote is not closed, so this row takes in {lines} lines"));
        }
        if record.iter().skip(self.columns.len()).any(|cell| !cell.trim().is_empty()) {
            return Err("there are more cells than columns; put quotes around a value that holds the separator, as an Argon2 hash can".to_owned());
        }
        let mut fields = Fields::default();
        for (field, cell) in cells() {
            field.map_or(Ok(()), |field| fields.set(field, cell))?;
        }
        Ok(fields.of_user())
    }
}

fn reader<R: Read>(separator: u8, input: R) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(input)
}

/// Without it, one quote that is not closed would have the whole file read into memory.
struct Limited<'a, R> {
    input: R,
    left: &'a Cell<usize>,
    is_at_end: bool,
}

impl<R: Read> Read for Limited<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        self.is_at_end = length == 0;
        let too_long =
            || io::Error::other("a row must be at most 1 MiB long; a quote may not be closed");
        self.left.set(self.left.get().checked_sub(length).ok_or_else(too_long)?);
        Ok(length)
    }
}
