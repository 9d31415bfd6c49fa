//! Reading a whole log, and knowing of each batch whether the last checkpoint covers it.
//!
//! It takes two passes. The first compares the leaves' hashes with the checkpoint, and keeps the root
//! at each batch's end. The second hashes the bytes themselves and compares them with those roots, so
//! that nothing which was changed in between counts as signed.

use std::collections::VecDeque;

use gatebook_domain::Position;
use gatebook_merkle::{Frontier, Hash, Head, leaf_hash};

use super::{StoredEvent, select_events};
use crate::{Log, StoreError, bounded};

const BATCH: i64 = 2000;

/// How a batch of events stands to the log's last checkpoint.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coverage {
    Signed,
    /// The checkpoint covers these positions, but the log is not the one that it signed.
    Contradicted,
    /// The events came after the checkpoint.
    Unsigned,
}

pub(super) struct Scan {
    pub(super) log: Log,
    /// Why the log is not the one that was signed, if it is not.
    pub(super) contradiction: Option<&'static str>,
    /// The size of the last checkpoint.
    pub(super) signed_size: Position,
    /// The tree at the end of each signed batch that is still to be read.
    heads: VecDeque<Head>,
    frontier: Frontier,
    next: Position,
}

impl Scan {
    /// Makes the first pass. It needs nothing that the schema of format 1 lacks.
    pub(super) async fn start(log: Log) -> Result<Self, StoreError> {
        let query = sqlx::query_as(
            "SELECT (SELECT note FROM checkpoints WHERE tenant = $1), EXISTS (SELECT FROM tiles WHERE tenant = $1)",
        );
        let (note, has_tiles): (Option<String>, bool) =
            bounded(query.bind(log.tenant.as_str()).fetch_one(log.store.pool())).await?;
        let checkpoint = note.map(|note| log.signing_key().verifier().open(&note));
        let mut scan = Self {
            log,
            contradiction: None,
            signed_size: 0,
            heads: VecDeque::new(),
            frontier: Frontier::default(),
            next: Position::MIN,
        };
        scan.contradiction = match checkpoint {
            None => has_tiles.then_some("its checkpoint has been deleted"),
            Some(Err(_)) => Some("its checkpoint is forged"),
            Some(Ok(checkpoint)) => {
                scan.signed_size = checkpoint.head.size.cast_signed();
                let is_same = scan.hash_signed_part().await? == checkpoint.head;
                (!is_same).then_some("its events are not those that its checkpoint signed")
            }
        };
        Ok(scan)
    }

    /// None at the end of the log. It can be called again later, for the events that have come since.
    pub(super) async fn next_batch(
        &mut self,
    ) -> Result<Option<(Vec<StoredEvent>, Coverage)>, StoreError> {
        // Rows at negative positions are no part of the tree, and come as a batch of their own.
        let parts = [(0, false), (self.signed_size, true), (Position::MAX, false)];
        for (end, is_covered) in parts {
            let query = select_events!(
                "WHERE tenant = $1 AND position >= $2 AND position < $3 ORDER BY position LIMIT $4"
            );
            let query = query.bind(self.log.tenant.as_str()).bind(self.next).bind(end).bind(BATCH);
            let events = self.log.fetch_events(self.log.store.pool(), query).await?;
            if let Some(last) = events.last() {
                self.next = last.position + 1;
                let coverage = if is_covered { self.compare(&events) } else { Coverage::Unsigned };
                return Ok(Some((events, coverage)));
            }
        }
        Ok(None)
    }

    fn compare(&mut self, events: &[StoredEvent]) -> Coverage {
        let mut is_in_order = true;
        for event in events {
            is_in_order &= event.position == self.frontier.size().cast_signed();
            self.frontier.push(leaf_hash(&event.leaf));
        }
        if !is_in_order || self.heads.pop_front() != Some(self.frontier.head()) {
            self.contradiction.get_or_insert("its signed events changed while they were read");
        }
        if self.contradiction.is_none() { Coverage::Signed } else { Coverage::Contradicted }
    }

    async fn hash_signed_part(&mut self) -> Result<Head, StoreError> {
        let mut frontier = Frontier::default();
        for first in (0..self.signed_size).step_by(BATCH as usize) {
            let query = sqlx::query_scalar(
                r"SELECT sha256('\x00' || leaf) FROM events
                  WHERE tenant = $1 AND position >= $2 AND position < $3 ORDER BY position",
            );
            let end = self.signed_size.min(first + BATCH);
            let query = query.bind(self.log.tenant.as_str()).bind(first).bind(end);
            let hashes: Vec<[u8; 32]> = bounded(query.fetch_all(self.log.store.pool())).await?;
            hashes.into_iter().for_each(|hash| frontier.push(Hash(hash)));
            self.heads.push_back(frontier.head());
        }
        Ok(frontier.head())
    }
}
