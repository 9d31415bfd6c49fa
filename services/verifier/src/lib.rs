//! Checks an export offline, in one pass and in constant memory.
//!
//! It follows `docs/proofs.md`, and on purpose shares no code with what writes events.

mod erasures;
mod examine;
mod json;
mod line;
mod lines;
mod trees;

use std::io::Read;

use gatebook_merkle::{Checkpoint, Frontier, Hash, VerifierKey};

use crate::{
    erasures::Erasures,
    examine::{Examined, Proved},
    line::{End, Line},
    lines::Lines,
    trees::CitedTree,
};

/// Past this many, reading the file is what takes the time.
const MOST_THREADS: usize = 8;

/// A checkpoint that the auditor has kept.
pub struct Earlier {
    pub checkpoint: Checkpoint,
    /// A consistency proof from it to the export's. An export without filters needs none.
    pub proof: Option<Vec<Hash>>,
}

#[derive(Debug)]
pub struct Verified {
    pub checkpoint: Checkpoint,
    pub events: u64,
    /// Those whose personal fields have been erased or have expired.
    pub withheld: u64,
    /// False for a filtered export, which could have left anything out.
    pub is_complete: bool,
}

/// The first thing that does not hold. Its text quotes nothing from the file.
#[derive(Debug, thiserror::Error)]
#[error("{}{}{why}", .position.map_or(String::new(), |it| format!("position {it}: ")), .line.map_or(String::new(), |it| format!("line {it}: ")))]
pub struct Flaw {
    pub position: Option<u64>,
    pub line: Option<u64>,
    pub why: String,
}

impl Flaw {
    fn of_whole(why: impl Into<String>) -> Self {
        Self { position: None, line: None, why: why.into() }
    }
}

#[derive(Default)]
struct Walk<'a> {
    earlier: Option<&'a Earlier>,
    /// Known from the first line: those of a filtered export have proofs.
    is_filtered: Option<bool>,
    /// The lowest position that the next line may have.
    next: u64,
    events: u64,
    withheld: u64,
    frontier: Frontier,
    /// Whether the tree had the earlier checkpoint's root when it had its size.
    passed_earlier: bool,
    cited: CitedTree,
    erasures: Erasures,
}

pub fn verify(
    export: impl Read,
    key: &VerifierKey,
    earlier: Option<&Earlier>,
) -> Result<Verified, Flaw> {
    let (mut lines, mut walk, mut end) =
        (Lines::new(export), Walk { earlier, ..Walk::default() }, None);
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
    let mut next = Some(lines.batch());
    while let Some((batch, has_more)) = next {
        let read_on = || matches!(has_more, Ok(true)).then(|| lines.batch());
        let (examined, after) = examine::all(&batch, threads, read_on);
        for ((number, text), examined) in batch.iter().zip(examined) {
            let flaw = |position, why| Flaw { position, line: Some(*number), why };
            if end.is_some() {
                return Err(flaw(None, "nothing may follow the checkpoint".to_owned()));
            }
            // Serde would also fill a struct from a list, which would hide an event from any search by key.
            if !text.starts_with('{') {
                return Err(flaw(None, "it is not a line of a JSONL export".to_owned()));
            }
            match examined {
                Ok(Examined { line, leaf }) => {
                    let position = if line.proof.is_some() { line.position } else { walk.next };
                    walk.step(&line, leaf).map_err(|why| flaw(Some(position), why))?;
                }
                Err(error) => {
                    let expected = (walk.is_filtered != Some(true)).then_some(walk.next);
                    let explain = |as_end: serde_json::Error| {
                        json::explain(if as_end.is_eof() { &as_end } else { &error })
                    };
                    end = Some(
                        serde_json::from_str::<End>(text)
                            .map_err(|as_end| flaw(expected, explain(as_end)))?,
                    );
                }
            }
        }
        has_more?;
        next = after;
    }
    if let Some(end) = end {
        return walk.finish(&end, key);
    }
    let why = "the file ends without a checkpoint, so it has been cut off".to_owned();
    Err(Flaw { position: (walk.is_filtered == Some(false)).then_some(walk.next), line: None, why })
}

/// For the small files that go with an export: a key, a checkpoint, a proof. Line ends become `\n`.
pub fn read_text(file: impl Read) -> Result<String, Flaw> {
    let (mut lines, mut text) = (Lines::new(file).with_blank_lines(), String::new());
    while let Some((_, line)) = lines.next()? {
        text.extend([line, "\n"]);
        if text.len() > 1 << 20 {
            return Err(Flaw::of_whole("the file must be at most 1 MiB long"));
        }
    }
    Ok(text.trim().to_owned() + "\n")
}

impl Walk<'_> {
    fn step(&mut self, line: &Line<'_>, leaf: Result<Proved, String>) -> Result<(), String> {
        let is_filtered = *self.is_filtered.get_or_insert(line.proof.is_some());
        match (is_filtered, line.proof.is_some()) {
            (true, true) if line.position < self.next => {
                return Err("the event is out of order, or repeated".to_owned());
            }
            (false, false) if line.position != self.next => {
                return Err(format!(
                    "the event is missing or out of order: this line has position {}",
                    line.position
                ));
            }
            (true, false) | (false, true) => {
                return Err("either every line has a `proof`, or none has".to_owned());
            }
            _ => {}
        }
        let Proved { hash, key } = leaf?;
        if let Some(erasure) = &line.erasure {
            self.erasures.admit(erasure, &mut self.cited, line.position)?;
        }
        if line.is_withheld() {
            self.erasures.require_covered(line.position, &key)?;
            self.withheld += 1;
        }
        match &line.proof {
            Some(proof) => {
                self.cited.require_included((line.position, hash), proof, None, line.position)?
            }
            None => self.frontier.push(hash),
        }
        if let Some(earlier) =
            self.earlier.map(|it| it.checkpoint.head).filter(|it| it.size == self.frontier.size())
        {
            self.passed_earlier = self.frontier.head() == earlier;
        }
        (self.next, self.events) = (line.position.saturating_add(1), self.events + 1);
        Ok(())
    }

    fn finish(self, end: &End, key: &VerifierKey) -> Result<Verified, Flaw> {
        let checkpoint = key
            .open(&end.checkpoint)
            .map_err(|why| Flaw::of_whole(format!("the export's checkpoint {why}")))?;
        let head = checkpoint.head;
        if self.is_filtered.is_some_and(|it| it != end.filtered) {
            return Err(Flaw::of_whole(
                "the last line and the events disagree on whether the export is filtered",
            ));
        }
        if !end.filtered && self.events != head.size {
            let why = format!(
                "the checkpoint covers {} events, and the file has {}",
                head.size, self.events
            );
            return Err(Flaw { position: Some(self.events.min(head.size)), line: None, why });
        }
        if !end.filtered && self.frontier.head() != head {
            let known =
                self.earlier.map(|it| it.checkpoint.head.size).filter(|size| *size < head.size);
            return Err(Flaw::of_whole(match (known, self.passed_earlier) {
                (Some(size), true) => {
                    format!("an event from position {size} on is not the one that was signed")
                }
                (Some(size), false) => {
                    format!("an event before position {size} is not the one that was signed")
                }
                (None, _) => {
                    "the events do not give the root that was signed: a leaf has been changed"
                        .to_owned()
                }
            }));
        }
        self.cited.require_signed(head)?;
        if let Some(earlier) = self.earlier {
            self.require_extension(earlier, &checkpoint, end.filtered).map_err(Flaw::of_whole)?;
        }
        Ok(Verified {
            checkpoint,
            events: self.events,
            withheld: self.withheld,
            is_complete: !end.filtered,
        })
    }

    fn require_extension(
        &self,
        earlier: &Earlier,
        now: &Checkpoint,
        is_filtered: bool,
    ) -> Result<(), String> {
        let (then, size) = (earlier.checkpoint.head, now.head.size);
        let restored = || {
            let lost = "the earlier checkpoint is of another generation, and a restore has lost some of its events";
            (earlier.checkpoint.origin != now.origin).then(|| lost.to_owned())
        };
        let holds = match &earlier.proof {
            _ if then.size > size => {
                return Err(restored().unwrap_or(format!(
                    "the earlier checkpoint covers {} events and this export's only {size}: it is older, or history has been cut short",
                    then.size
                )));
            }
            _ if then.size == size || then.size == 0 => now.head.extends(&then, &[]),
            _ if !is_filtered => self.passed_earlier,
            Some(proof) => now.head.extends(&then, proof),
            None => {
                return Err(format!(
                    "a filtered export cannot show by itself that it extends the earlier checkpoint: pass --proof with the answer of audit/proofs/consistency?from={}&to={size}",
                    then.size
                ));
            }
        };
        holds.then_some(()).ok_or_else(|| restored().unwrap_or(format!("history has been rewritten: the first {} events are not those of the earlier checkpoint", then.size)))
    }
}
