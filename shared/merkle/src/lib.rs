//! RFC 6962 Merkle trees, stored as tiles, and C2SP checkpoints of them.
//!
//! The hashing and the proofs are `tlog_tiles`, and the signatures `signed_note`. No other crate
//! names either.

mod checkpoint;
mod frontier;
#[cfg(test)]
mod tests;
mod tiles;

pub use tlog_tiles::{Hash, record_hash as leaf_hash};

pub use crate::{
    checkpoint::{BadCheckpoint, Checkpoint, SigningKey, VerifierKey},
    frontier::Frontier,
    tiles::{MissingTile, TILE_WIDTH, TileId, Tiles},
};

/// The tree of a log's first `size` leaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Head {
    pub size: u64,
    pub root: Hash,
}

/// Far past any real log. The proof code assumes that sizes do not overflow when doubled.
const MAX_SIZE: u64 = 1 << 62;

impl Head {
    pub fn includes(&self, position: u64, leaf: Hash, proof: &[Hash]) -> bool {
        self.size <= MAX_SIZE
            && tlog_tiles::check_record(&proof.to_vec(), self.size, self.root, position, leaf)
                .is_ok()
    }

    pub fn extends(&self, earlier: &Self, proof: &[Hash]) -> bool {
        if earlier.size == 0 {
            return *earlier == Frontier::default().head() && proof.is_empty();
        }
        let proof = proof.to_vec();
        self.size <= MAX_SIZE
            && tlog_tiles::check_tree(&proof, self.size, self.root, earlier.size, earlier.root)
                .is_ok()
    }
}
