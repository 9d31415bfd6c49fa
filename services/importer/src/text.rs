//! Turns text as programs save it into UTF-8 whose lines end in `\n`.

use std::io::{self, Chain, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

const CHUNK: u64 = 64 * 1024;

pub(crate) struct Text<R> {
    input: DecodeReaderBytes<Chain<Cursor<Vec<u8>>, R>, Vec<u8>>,
    /// The start of a character that the last chunk cut in two.
    carried: Vec<u8>,
    ready: Cursor<Vec<u8>>,
    follows_return: bool,
    /// Whether any byte was not UTF-8, and was read as that.
    pub(crate) is_windows_1252: bool,
}

impl<R: Read> Text<R> {
    pub(crate) fn new(mut file: R) -> io::Result<Self> {
        let mut start = Vec::new();
        file.by_ref().take(2).read_to_end(&mut start)?;
        let unmarked = match start[..] {
            [1..=127, 0] => Some(UTF_16LE),
            [0, 1..=127] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        let input = decoder
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(start).chain(file));
        Ok(Self {
            input,
            carried: Vec::new(),
            ready: Cursor::default(),
            follows_return: false,
            is_windows_1252: false,
        })
    }

    /// False at the end of the file.
    fn refill(&mut self) -> io::Result<bool> {
        let mut bytes = std::mem::take(&mut self.carried);
        let is_last = self.input.by_ref().take(CHUNK).read_to_end(&mut bytes)? == 0;
        let (mut text, mut chunks) =
            (String::with_capacity(bytes.len()), bytes.utf8_chunks().peekable());
        while let Some(chunk) = chunks.next() {
            text.push_str(chunk.valid());
            if chunks.peek().is_none() && !is_last {
                self.carried = chunk.invalid().to_vec();
            } else if !chunk.invalid().is_empty() {
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
                self.is_windows_1252 = true;
            }
        }
        let unix = text.bytes().filter_map(|byte| {
            match (byte, std::mem::replace(&mut self.follows_return, byte == b'\r')) {
                (b'\r', _) => Some(b'\n'),
                (b'\n', true) => None,
                _ => Some(byte),
            }
        });
        self.ready = Cursor::new(unix.collect());
        Ok(!bytes.is_empty())
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.ready.read(buffer)?;
            if length > 0 || buffer.is_empty() || !self.refill()? {
                return Ok(length);
            }
        }
    }
}
