//! What can be checked of a line without the others, and so on every core.

use std::thread;

use gatebook_merkle::{Hash, leaf_hash};

use crate::line::{self, Leaf, Line};

pub(crate) struct Examined<'a> {
    pub(crate) line: Line<'a>,
    pub(crate) leaf: Result<Proved, String>,
}

/// Of a leaf that holds what its line shows.
pub(crate) struct Proved {
    pub(crate) hash: Hash,
    /// The name of the key that it is sealed under.
    pub(crate) key: String,
}

/// In the order given. This thread runs `meanwhile`.
pub(crate) fn all<T>(
    lines: &[(u64, String)],
    threads: usize,
    meanwhile: impl FnOnce() -> T,
) -> (Vec<serde_json::Result<Examined<'_>>>, T) {
    thread::scope(|scope| {
        let parts = lines.chunks(lines.len().div_ceil(threads).max(1));
        let threads: Vec<_> = parts.map(|part| scope.spawn(|| each(part))).collect();
        let other = meanwhile();
        let parts = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        (parts.flatten().collect(), other)
    })
}

fn each(lines: &[(u64, String)]) -> Vec<serde_json::Result<Examined<'_>>> {
    let mut bytes = Vec::new();
    lines
        .iter()
        .map(|(_, text)| {
            serde_json::from_str(text).map(|line| Examined { leaf: prove(&line, &mut bytes), line })
        })
        .collect()
}

fn prove(line: &Line<'_>, bytes: &mut Vec<u8>) -> Result<Proved, String> {
    line::decode_into(&line.leaf, bytes).ok_or("`leaf` is not base64")?;
    let leaf = Leaf::parse(bytes)?;
    line.require_fields_of(&leaf)?;
    Ok(Proved { hash: leaf_hash(bytes), key: leaf.sealed.key.to_owned() })
}
