//! A tile holds up to 256 hashes of one level. A hash of level 0 is a leaf's, and one of a higher
//! level is the root of a full tile below it. So a proof needs a few tiles however large the log is.

use std::collections::BTreeMap;

use tlog_tiles::{HASH_SIZE, Hash, HashReader, Tile};

use crate::Head;

const HEIGHT: u8 = 8;
pub const TILE_WIDTH: u64 = 1 << HEIGHT;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TileId {
    pub level: u8,
    pub index: u64,
}

/// Some of a tree's tiles, each as its hashes end to end.
#[derive(Default)]
pub struct Tiles(pub BTreeMap<TileId, Vec<u8>>);

#[derive(Debug, thiserror::Error)]
#[error("a tile of the tree is missing or too short")]
pub struct MissingTile;

impl TileId {
    /// The tiles above one leaf in a tree of this size. With those above the tree's last leaf, they
    /// are all that a proof about it needs.
    pub fn above(position: u64, size: u64) -> impl Iterator<Item = Self> {
        let levels = (0..7).take_while(move |level| size >> (HEIGHT * level) > 0);
        levels.map(move |level| Self::holding(level, position))
    }

    fn holding(level: u8, position: u64) -> Self {
        Self { level, index: position >> (HEIGHT * (level + 1)) }
    }
}

impl Tiles {
    /// Adds the leaf at `position`, in place of whatever its tiles held from there on.
    pub fn push(&mut self, position: u64, mut hash: Hash) -> Result<(), MissingTile> {
        for level in 0.. {
            let place = (position >> (HEIGHT * level)) % TILE_WIDTH;
            let tile = self.0.entry(TileId::holding(level, position)).or_default();
            if tile.len() < place as usize * HASH_SIZE {
                return Err(MissingTile);
            }
            tile.truncate(place as usize * HASH_SIZE);
            tile.extend(hash.0);
            if place + 1 < TILE_WIDTH {
                break;
            }
            hash = Tile::subtree_hash(tile);
        }
        Ok(())
    }

    /// Drops the tiles that are not needed in order to grow a tree of this size.
    pub fn keep_edge(&mut self, size: u64) {
        self.0.retain(|id, _| id.index >= TileId::holding(id.level, size.saturating_sub(1)).index);
    }

    pub fn leaf(&self, position: u64) -> Result<Hash, MissingTile> {
        self.stored(tlog_tiles::stored_hash_index(0, position)).map_err(|_| MissingTile)
    }

    pub fn head(&self, size: u64) -> Result<Head, MissingTile> {
        Ok(Head { size, root: tlog_tiles::tree_hash(size, self).map_err(|_| MissingTile)? })
    }

    /// From the leaf upwards. `position` must be below `size`.
    pub fn inclusion(&self, position: u64, size: u64) -> Result<Vec<Hash>, MissingTile> {
        tlog_tiles::prove_record(size, position, self).map_err(|_| MissingTile)
    }

    /// `earlier` must not be above `size`.
    pub fn consistency(&self, earlier: u64, size: u64) -> Result<Vec<Hash>, MissingTile> {
        if earlier == 0 {
            return Ok(Vec::new());
        }
        tlog_tiles::prove_tree(size, earlier, self).map_err(|_| MissingTile)
    }

    fn stored(&self, index: u64) -> Result<Hash, tlog_tiles::Error> {
        let tile = Tile::from_index(HEIGHT, index);
        let hashes = self.0.get(&TileId { level: tile.level(), index: tile.level_index() });
        tile.hash_at_index(hashes.map_or(&[], Vec::as_slice), index)
    }
}

impl HashReader for Tiles {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<Hash>, tlog_tiles::Error> {
        indexes.iter().map(|index| self.stored(*index)).collect()
    }
}
