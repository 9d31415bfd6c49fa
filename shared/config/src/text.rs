//! Reads a text file as people really save it.

use std::{fs::File, io::Read, path::Path};

use crate::ConfigError;

const MAX_BYTES: u64 = 4 * 1024 * 1024;

/// UTF-8, with or without a byte order mark, or UTF-16 with one.
pub(crate) fn read(path: &Path) -> Result<String, ConfigError> {
    let failed = |why: &dyn std::fmt::Display| ConfigError(format!("{}: {why}", path.display()));
    let mut bytes = Vec::new();
    let file = File::open(path).map_err(|error| failed(&error))?;
    if file.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|error| failed(&error))? as u64
        > MAX_BYTES
    {
        return Err(failed(&"the file must be at most 4 MiB long"));
    }
    decode(&bytes).ok_or_else(|| failed(&"the file's encoding cannot be read; save it as UTF-8"))
}

/// For a file whose meaning is all in ASCII, so that comments in any encoding do no harm.
pub fn decode_loosely(bytes: &[u8]) -> String {
    decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into_owned())
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (pairs, []) => {
            char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
        }
        _ => None,
    };
    let text: String = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok()?,
    };
    Some(text).filter(|text| !text.contains('\0'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_encodings_give_the_same_text_and_others_are_refused() {
        let marked = || "\u{feff}é: 1".encode_utf16();
        let little: Vec<_> = marked().flat_map(u16::to_le_bytes).collect();
        let big: Vec<_> = marked().flat_map(u16::to_be_bytes).collect();
        for bytes in ["é: 1".as_bytes(), "\u{feff}é: 1".as_bytes(), &little, &big] {
            assert_eq!(decode(bytes).as_deref(), Some("é: 1"));
        }
        assert_eq!(decode(b"\xe9: 1"), None);
        assert_eq!(decode(b"a\0:\0"), None);
    }
}
