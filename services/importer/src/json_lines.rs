//! A user on each line. A line that cannot be read is one bad row.

use std::io::{BufRead, Read};

use serde_json::Value;

use crate::{MAX_RECORD_BYTES, Sink, document, products, unreadable};

pub(crate) fn is_start(start: &str) -> bool {
    let mut lines = start.lines().filter(|line| !line.trim().is_empty());
    let Some(first) = lines.next().map(str::trim).filter(|line| line.starts_with('{')) else {
        return false;
    };
    match serde_json::from_str::<Value>(first) {
        Ok(value) => !document::LISTS.iter().any(|name| value[name].is_array()),
        Err(_) => {
            !first.ends_with('[') && lines.next().is_some_and(|second| second.starts_with('{'))
        }
    }
}

pub(crate) fn read(mut input: impl BufRead, sink: Sink<'_>) -> Result<(), String> {
    let mut bytes = Vec::new();
    for line in 1.. {
        bytes.clear();
        let fields = match input
            .by_ref()
            .take(MAX_RECORD_BYTES as u64)
            .read_until(b'\n', &mut bytes)
            .map_err(unreadable)?
        {
            0 => break,
            MAX_RECORD_BYTES if !bytes.ends_with(b"\n") => {
                input.skip_until(b'\n').map_err(unreadable)?;
                Err("a line must be at most 1 MiB long".to_owned())
            }
            _ if bytes.trim_ascii().is_empty() => continue,
            _ => match serde_json::from_slice(bytes.trim_ascii_end()) {
                Ok(Value::Object(user)) => products::fields(&user),
                Ok(_) => Err("it is not a JSON object".to_owned()),
                Err(error) => {
                    Err(format!("it cannot be read as JSON, from column {}", error.column()))
                }
            },
        };
        if !sink(line, fields) {
            break;
        }
    }
    Ok(())
}
