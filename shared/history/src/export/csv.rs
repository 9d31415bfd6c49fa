//! CSV for spreadsheets: RFC 4180 in UTF-8, with the byte order mark that Excel needs.

use gatebook_store::{Entry, StoreError};
use serde_json::Value;

/// Each column's name, and where in an event its value is.
const COLUMNS: [(&str, &str); 19] = [
    ("position", "/position"),
    ("time", "/time"),
    ("type", "/type"),
    ("outcome", "/data/outcome"),
    ("identifier", "/personal/identifier"),
    ("user_id", "/user_id"),
    ("ip", "/personal/ip"),
    ("country", "/personal/country"),
    ("user_agent", "/personal/user_agent"),
    ("flow", "/data/flow"),
    ("method", "/data/method"),
    ("reason", "/personal/reason"),
    ("actor", "/actor/kind"),
    ("actor_id", "/actor/id"),
    ("tenant", "/tenant"),
    ("id", "/id"),
    ("request_id", "/request_id"),
    ("data", "/data"),
    ("personal", "/personal"),
];

pub(super) fn write(
    entries: &[Entry],
    with_header: bool,
    output: &mut Vec<u8>,
) -> Result<(), StoreError> {
    if with_header {
        output.extend("\u{feff}".as_bytes());
    }
    let failed = |_| StoreError::Damaged("an event cannot be written as CSV".to_owned());
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(output);
    if with_header {
        writer.write_record(COLUMNS.map(|(name, _)| name)).map_err(failed)?;
    }
    for entry in entries {
        let event = serde_json::to_value(entry)?;
        let cell = |(_, pointer)| match event.pointer(pointer) {
            None | Some(Value::Null) => String::new(),
            Some(Value::String(text)) => as_text(text),
            Some(other) => as_text(&other.to_string()),
        };
        writer.write_record(COLUMNS.map(cell)).map_err(failed)?;
    }
    Ok(())
}

/// Puts an apostrophe wherever a spreadsheet could see a formula begin. That is also after a
/// semicolon, a tab or a line break, where one that is set to another separator starts a cell.
fn as_text(text: &str) -> String {
    let guard = |piece: &str| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{piece}", if is_formula { "'" } else { "" })
    };
    let lead = if text.starts_with(['\t', '\r', '\n']) { "'" } else { "" };
    text.split_inclusive([';', '\t', '\r', '\n'])
        .map(guard)
        .fold(lead.to_owned(), |all, piece| all + &piece)
}

#[cfg(test)]
mod tests {
    use super::as_text;

    #[test]
    fn no_text_can_begin_a_formula_and_other_text_is_untouched() {
        for (text, safe) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("－2", "'－2"),
            ("\t+1", "'\t'+1"),
            ("a;\"=1\"", "a;'\"=1\""),
            ("Mozilla/5.0 (X11; Linux) a=b", "Mozilla/5.0 (X11; Linux) a=b"),
        ] {
            assert_eq!(as_text(text), safe);
        }
    }
}
