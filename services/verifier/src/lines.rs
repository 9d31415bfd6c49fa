//! Lines of a file as people save it: with a byte order mark, with CRLF, or in UTF-16.

use std::io::{BufRead, BufReader, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use crate::Flaw;

const BATCH_BYTES: usize = 4 << 20;
const BATCH_LINES: usize = 4096;
const MAX_LINE_BYTES: u64 = 16 << 20;

pub(crate) struct Lines<R> {
    input: BufReader<DecodeReaderBytes<R, Vec<u8>>>,
    line: Vec<u8>,
    number: u64,
    skips_blank: bool,
}

impl<R: Read> Lines<R> {
    pub(crate) fn new(file: R) -> Self {
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
        Self {
            input: BufReader::with_capacity(1 << 18, decoded),
            line: Vec::new(),
            number: 0,
            skips_blank: true,
        }
    }

    pub(crate) fn with_blank_lines(self) -> Self {
        Self { skips_blank: false, ..self }
    }

    /// Some lines, and then whether more follow or why the next cannot be read.
    pub(crate) fn batch(&mut self) -> (Vec<(u64, String)>, Result<bool, Flaw>) {
        let (mut lines, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES && lines.len() < BATCH_LINES {
            match self.next() {
                Ok(Some((number, text))) => {
                    bytes += text.len();
                    lines.push((number, text.to_owned()));
                }
                last => return (lines, last.map(|_| false)),
            }
        }
        (lines, Ok(true))
    }

    /// With its number, and without the white space around it.
    pub(crate) fn next(&mut self) -> Result<Option<(u64, &str)>, Flaw> {
        loop {
            self.line.clear();
            self.number += 1;
            let flaw =
                |why: &str| Flaw { position: None, line: Some(self.number), why: why.to_owned() };
            let read = (&mut self.input).take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line);
            match read.map_err(|error| flaw(&format!("the file cannot be read: {error}")))? as u64 {
                0 => return Ok(None),
                MAX_LINE_BYTES => return Err(flaw("a line must be shorter than 16 MiB")),
                _ if self.skips_blank && self.line.trim_ascii().is_empty() => {}
                _ => {
                    let text = str::from_utf8(self.line.trim_ascii())
                        .ok()
                        .filter(|text| !text.contains('\0'));
                    let text = text.ok_or_else(|| {
                        flaw("the file is not text in UTF-8, or in UTF-16 with a byte order mark")
                    })?;
                    return Ok(Some((self.number, text)));
                }
            }
        }
    }
}
