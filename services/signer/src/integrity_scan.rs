//! Signing reads only new events. This scan goes round the old ones, and compares them with the tree.

use std::{collections::BTreeMap, time::Duration};

use gatebook_domain::{
    TenantId,
    event::IntegrityFault::{EventChanged, EventForged, EventMissing},
};
use gatebook_merkle::TILE_WIDTH;
use gatebook_store::{Log, Retry};

use super::{Growth, SignError, Signer, broken};

const INTERVAL: Duration = Duration::from_secs(1);
const STEP: u64 = 2 * TILE_WIDTH;

impl Signer {
    pub(super) async fn scan_forever(&self) {
        let mut retry = Retry::new("integrity scan");
        let mut steps = BTreeMap::new();
        loop {
            tokio::time::sleep(INTERVAL).await;
            match self.scan_each(&mut steps).await {
                Ok(()) => retry.succeeded(),
                Err(error) => retry.report(error),
            }
        }
    }

    async fn scan_each(&self, steps: &mut BTreeMap<TenantId, u64>) -> Result<(), SignError> {
        let store = self.node.store();
        let mut result = Ok(());
        for tenant in store.tenants().await? {
            let log = store.existing_log(&tenant).await?;
            // From a random place, so that nodes which restart often still cover everything.
            let step = steps.entry(tenant).or_insert_with(|| rand::random::<u32>().into());
            *step += 1;
            if let Err(error @ SignError::Store(_)) = self.scan(&log, *step).await {
                result = Err(error);
            }
            tokio::time::sleep(INTERVAL).await;
        }
        result
    }

    /// A changed event does not stop signing: the tree is still the true one, and new events need it.
    async fn scan(&self, log: &Log, step: u64) -> Result<(), SignError> {
        let head = self.sign(log, Growth::FromTiles).await?.head;
        let first = step % head.size.div_ceil(STEP).max(1) * STEP;
        let range = first..head.size.min(first + STEP);
        let starts: Vec<_> = range.clone().step_by(TILE_WIDTH as usize).collect();
        let mut tree = log.tree().await?;
        let tiles = tree.tiles(&starts, head.size).await?;
        let leaves = tree.leaf_hashes(first, STEP).await?;
        drop(tree);

        // The proof of one leaf rests on every hash of its tile.
        let is_signed = |position: &u64| {
            let proved = tiles.leaf(*position).ok().zip(tiles.inclusion(*position, head.size).ok());
            proved.is_some_and(|(leaf, proof)| head.includes(*position, leaf, &proof))
        };
        if !starts.iter().all(is_signed) {
            return self.sign(log, Growth::FromScratch).await.map(drop);
        }
        let mut leaves = leaves.into_iter();
        for position in range {
            let fault = match leaves.next().filter(|leaf| leaf.position == position) {
                None => EventMissing,
                Some(leaf) if !tiles.leaf(position).is_ok_and(|it| it == leaf.hash) => EventChanged,
                Some(leaf) if !leaf.is_authentic => EventForged,
                Some(_) => continue,
            };
            return Ok(self.raise(log, broken(fault, Some(position))).await?);
        }
        Ok(())
    }
}
