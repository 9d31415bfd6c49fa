//! A log's Merkle tree and its last checkpoint, as they are stored.

use std::collections::BTreeSet;

use gatebook_domain::Position;
use gatebook_merkle::{Checkpoint, Hash, SigningKey, TileId, Tiles};
use sqlx::{Postgres, Transaction};
use uuid::Uuid;

use crate::{
    Log, StoreError, bounded,
    integrity::{EventIdentity, StoredEvent, event_mac},
};

/// One transaction. Nothing that is saved counts until a checkpoint commits it.
pub struct Tree<'a> {
    log: &'a Log,
    transaction: Transaction<'static, Postgres>,
}

pub struct LeafHash {
    pub position: u64,
    pub hash: Hash,
    /// Whether a node wrote the event, at this position.
    pub is_authentic: bool,
}

#[derive(sqlx::FromRow)]
struct HashRow {
    position: Position,
    id: Uuid,
    stream: Option<Uuid>,
    sequence: Option<i64>,
    hash: [u8; 32],
    mac: Option<Vec<u8>>,
    /// The bytes of an event of format 1, while the upgrade is unfinished.
    unproven_leaf: Option<Vec<u8>>,
}

impl Log {
    /// The signing key comes from the tenant's data key, which the master key wraps.
    pub fn signing_key(&self) -> SigningKey {
        SigningKey::new(
            &format!("gatebook/{}", self.tenant),
            &self.keys.own.key.expand("gatebook checkpoint key", &[]),
        )
    }

    /// The size of the stored checkpoint. Without a true one, any event may have been signed.
    pub(crate) async fn signed_size(&self) -> Result<Position, StoreError> {
        let note = self.tree().await?.last_note().await?;
        let checkpoint = note.and_then(|note| self.signing_key().verifier().open(&note).ok());
        Ok(checkpoint.map_or(Position::MAX, |it| it.head.size.cast_signed()))
    }

    pub async fn tree(&self) -> Result<Tree<'_>, StoreError> {
        Ok(Tree { log: self, transaction: bounded(self.store.pool().begin()).await? })
    }
}

impl Tree<'_> {
    /// Only one signer at a time works on a log. False if another does.
    pub async fn try_lock(&mut self) -> Result<bool, StoreError> {
        // A checkpoint that a crash lost could be followed by one that does not extend it.
        let lock = sqlx::query_scalar(
            "SELECT pg_try_advisory_xact_lock(hashtextextended('gatebook signer ' || $1, 0)),
                 CASE WHEN current_setting('synchronous_commit') = 'off'
                     THEN set_config('synchronous_commit', 'on', true) END",
        );
        bounded(lock.bind(self.log.tenant.as_str()).fetch_one(&mut *self.transaction)).await
    }

    /// The last checkpoint, whose signature has not been checked.
    pub async fn last_note(&mut self) -> Result<Option<String>, StoreError> {
        let query = sqlx::query_scalar("SELECT note FROM checkpoints WHERE tenant = $1");
        bounded(query.bind(self.log.tenant.as_str()).fetch_optional(&mut *self.transaction)).await
    }

    /// The tiles for proofs about these leaves in a tree of this size, and for growing it.
    pub async fn tiles(&mut self, positions: &[u64], size: u64) -> Result<Tiles, StoreError> {
        let positions = positions.iter().copied().chain([size.saturating_sub(1)]);
        let ids: BTreeSet<_> =
            positions.flat_map(|position| TileId::above(position, size)).collect();
        let (levels, indexes) = columns(ids.iter());
        let query = sqlx::query_as(
            "SELECT level, index, hashes FROM unnest($2, $3) AS wanted (level, index), LATERAL (
                 SELECT hashes FROM tiles t WHERE tenant = $1 AND t.level = wanted.level AND t.index = wanted.index LIMIT 1
             ) found",
        );
        let query = query.bind(self.log.tenant.as_str()).bind(levels).bind(indexes);
        let rows: Vec<(i16, i64, Vec<u8>)> =
            bounded(query.fetch_all(&mut *self.transaction)).await?;
        let tile = |(level, index, hashes): (i16, i64, _)| {
            (TileId { level: level as u8, index: index.cast_unsigned() }, hashes)
        };
        Ok(Tiles(rows.into_iter().map(tile).collect()))
    }

    /// Up to `limit` events from `first` on.
    pub async fn leaf_hashes(
        &mut self,
        first: u64,
        limit: u64,
    ) -> Result<Vec<LeafHash>, StoreError> {
        let trust = self.log.store.trust();
        let query = sqlx::query_as(concat!(
            r"SELECT position, id, stream, sequence, sha256('\x00' || leaf) AS hash, ",
            event_mac!(),
            " AS mac, CASE WHEN $4 AND e.mac IS NULL THEN leaf END AS unproven_leaf
            FROM events e WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT $3"
        ));
        let query = query
            .bind(self.log.tenant.as_str())
            .bind(first.cast_signed())
            .bind(limit.cast_signed())
            .bind(self.log.store.is_upgrading());
        let mut rows: Vec<HashRow> = bounded(query.fetch_all(&mut *self.transaction)).await?;
        let unproven = rows.iter_mut().filter_map(|row| {
            let HashRow { position, id, stream, sequence, .. } = *row;
            Some(StoredEvent {
                position,
                id,
                stream,
                sequence,
                leaf: row.unproven_leaf.take()?,
                mac: None,
                is_authentic: false,
            })
        });
        let unloadable = self.log.unloadable(unproven.collect()).await?;
        let check = |HashRow { position, id, stream, sequence, hash, mac, .. }| {
            let identity = EventIdentity { id, stream, sequence, leaf_hash: Hash(hash) };
            LeafHash {
                position: position.cast_unsigned(),
                hash: Hash(hash),
                is_authentic: !unloadable.contains(&position)
                    && self.log.keys.macs.accepts(&identity, position, mac.as_deref(), trust),
            }
        };
        Ok(rows.into_iter().map(check).collect())
    }

    pub async fn save(&mut self, tiles: &Tiles) -> Result<(), StoreError> {
        let (levels, indexes) = columns(tiles.0.keys());
        let upsert = sqlx::query(
            "INSERT INTO tiles SELECT $1, * FROM unnest($2, $3, $4)
             ON CONFLICT (tenant, level, index) DO UPDATE SET hashes = excluded.hashes
             WHERE tiles.hashes <> excluded.hashes",
        );
        let hashes: Vec<&[u8]> = tiles.0.values().map(Vec::as_slice).collect();
        let upsert = upsert.bind(self.log.tenant.as_str()).bind(levels).bind(indexes).bind(hashes);
        bounded(upsert.execute(&mut *self.transaction)).await.map(drop)
    }

    pub async fn commit(mut self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        let upsert = sqlx::query(
            "INSERT INTO checkpoints VALUES ($1, $2, $3) ON CONFLICT (tenant) DO UPDATE SET size = $2, note = $3
             WHERE (checkpoints.size, checkpoints.note) <> ($2, $3)",
        );
        let upsert = upsert
            .bind(self.log.tenant.as_str())
            .bind(checkpoint.head.size.cast_signed())
            .bind(&checkpoint.note);
        bounded(upsert.execute(&mut *self.transaction)).await?;
        bounded(self.transaction.commit()).await
    }
}

fn columns<'a>(ids: impl Iterator<Item = &'a TileId>) -> (Vec<i16>, Vec<i64>) {
    ids.map(|id| (i16::from(id.level), id.index.cast_signed())).unzip()
}
