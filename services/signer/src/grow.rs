//! One turn of the signer at one log.

use gatebook_domain::{
    Position,
    event::IntegrityFault::{CheckpointForged, EventForged, EventMissing, HistoryRewritten},
};
use gatebook_merkle::{Checkpoint, Head, Tiles};
use gatebook_store::{Log, StoreError, Tree};

use super::{SignError, broken};

const BATCH: u64 = 8192;
/// A backlog is signed in steps of this size, so that other logs get their turn.
const STEP: u64 = 32 * BATCH;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Growth {
    FromTiles,
    /// The tiles are made again. They too are only a cache of the log.
    FromScratch,
}

pub(super) async fn sign(
    log: &Log,
    remembered: Option<&Checkpoint>,
    growth: Growth,
) -> Result<Checkpoint, SignError> {
    let mut tree = log.tree().await?;
    let key = log.signing_key();
    if !tree.try_lock().await? {
        return Err(SignError::Busy);
    }
    let stored = tree.last_note().await?.map(|note| key.verifier().open(&note)).transpose();
    let stored = stored.map_err(|_| SignError::Broken(broken(CheckpointForged, None)))?;
    let origin = origin_of(log, key.verifier().name(), stored.as_ref()).await?;
    // What was signed after the backup was made is void once the restore has been acknowledged.
    let remembered = remembered.filter(|it| it.origin == origin);
    let mut signed: Vec<Head> = stored.iter().chain(remembered).map(|it| it.head).collect();
    signed.sort_by_key(|head| head.size);
    signed.dedup();

    let signed_size = signed.last().map_or(0, |head| head.size);
    let mut growing = Growing { tree: &mut tree, tiles: Tiles::default(), size: 0, signed_size };
    if growth == Growth::FromScratch || !growing.resume(&signed).await? {
        growing.regrow(&signed).await?;
    }
    let head = growing.grow_to(growing.size + STEP).await?;
    let checkpoint = match stored {
        Some(stored) if (stored.head, &stored.origin) == (head, &origin) => stored,
        // A restore that was acknowledged meanwhile must not be signed under the old origin.
        _ if origin != origin_of(log, key.verifier().name(), stored.as_ref()).await? => {
            return Err(SignError::Busy);
        }
        _ => key
            .sign(&origin, head)
            .map_err(|error| StoreError::Damaged(format!("a checkpoint {error}")))?,
    };
    tree.commit(&checkpoint).await?;
    Ok(checkpoint)
}

/// Damage to the tenant's own events is for the tree to show, so it does not stop the signer here.
async fn origin_of(log: &Log, name: &str, last: Option<&Checkpoint>) -> Result<String, StoreError> {
    match log.load_tenant().await {
        Err(StoreError::Damaged(_)) => Ok(last.map_or(name, |it| &it.origin).to_owned()),
        tenant => Ok(tenant?.state().name_at(name, Position::MAX)),
    }
}

struct Growing<'a, 'log> {
    tree: &'a mut Tree<'log>,
    /// The right edge of the tree.
    tiles: Tiles,
    size: u64,
    /// Up to here the root shows whether the events are true. From here on their MACs must.
    signed_size: u64,
}

impl Growing<'_, '_> {
    /// True if the stored tiles are those of every tree that was signed, and the log still has their last leaf.
    async fn resume(&mut self, signed: &[Head]) -> Result<bool, StoreError> {
        let Some(last) = signed.last().filter(|head| head.size > 0) else { return Ok(true) };
        let ends: Vec<_> = signed.iter().map(|head| head.size.saturating_sub(1)).collect();
        let tiles = self.tree.tiles(&ends, last.size).await?;
        let extends = |head: &Head| {
            tiles.consistency(head.size, last.size).is_ok_and(|proof| last.extends(head, &proof))
        };
        let last_leaf = self.tree.leaf_hashes(last.size - 1, 1).await?.pop();
        let holds = tiles.head(last.size).is_ok_and(|head| head == *last)
            && signed.iter().all(extends)
            && last_leaf.is_some_and(|leaf| {
                leaf.position + 1 == last.size
                    && tiles.leaf(leaf.position).is_ok_and(|it| it == leaf.hash)
            });
        if holds {
            (self.tiles, self.size) = (tiles, last.size);
        }
        Ok(holds)
    }

    async fn regrow(&mut self, signed: &[Head]) -> Result<(), SignError> {
        for head in signed {
            let grown = self.grow_to(head.size).await?;
            if grown != *head {
                let cut_off = (grown.size < head.size).then_some(grown.size);
                return Err(SignError::Broken(broken(HistoryRewritten, cut_off)));
            }
        }
        Ok(())
    }

    /// Stops early at the end of the log.
    async fn grow_to(&mut self, size: u64) -> Result<Head, SignError> {
        let damaged = |error| StoreError::Damaged(format!("{error}"));
        while self.size < size {
            let wanted = BATCH.min(size - self.size);
            let leaves = self.tree.leaf_hashes(self.size, wanted).await?;
            self.tiles.keep_edge(self.size);
            for leaf in &leaves {
                if leaf.position != self.size {
                    return Err(SignError::Broken(broken(EventMissing, Some(self.size))));
                }
                if !leaf.is_authentic && leaf.position >= self.signed_size {
                    return Err(SignError::Broken(broken(EventForged, Some(leaf.position))));
                }
                self.tiles.push(leaf.position, leaf.hash).map_err(damaged)?;
                self.size += 1;
            }
            if !leaves.is_empty() {
                self.tree.save(&self.tiles).await?;
            }
            if (leaves.len() as u64) < wanted {
                break;
            }
        }
        Ok(self.tiles.head(self.size).map_err(damaged)?)
    }
}
