use tlog_tiles::{EMPTY_HASH, Hash, node_hash};

use crate::Head;

/// Computes a root from leaves as they stream past. It holds one hash for each bit of the size.
#[derive(Default)]
pub struct Frontier {
    size: u64,
    /// The roots of the complete subtrees, the largest first.
    peaks: Vec<Hash>,
}

impl Frontier {
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn push(&mut self, leaf: Hash) {
        let completed = self.peaks.len() - self.size.trailing_ones() as usize;
        let peak = self.peaks.drain(completed..).rfold(leaf, |right, left| node_hash(left, right));
        self.peaks.push(peak);
        self.size += 1;
    }

    pub fn head(&self) -> Head {
        let root = self.peaks.iter().copied().rev().reduce(|right, left| node_hash(left, right));
        Head { size: self.size, root: root.unwrap_or(EMPTY_HASH) }
    }
}
