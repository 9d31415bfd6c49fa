//! The export that can be verified. `docs/proofs.md` specifies it.

use std::{collections::VecDeque, sync::Arc};

use gatebook_context::{Checkpoints, SignError};
use gatebook_domain::{EventId, Position};
use gatebook_merkle::{Checkpoint, Tiles};
use gatebook_store::{Disclosure, Log, StoreError};
use serde::Serialize;

use super::write_line;
use crate::proofs::{Proof, damaged, texts};

/// A verifier remembers this many, so they need not be repeated.
const REMEMBERED_ERASURES: usize = 64;

pub(super) struct Proved {
    signer: Arc<dyn Checkpoints>,
    checkpoint: Checkpoint,
    /// The size of the tree that was signed for the request.
    first_size: u64,
    is_filtered: bool,
    /// Whether a line has a proof about the checkpoint's tree.
    is_cited: bool,
    erasures: VecDeque<EventId>,
}

#[derive(Serialize)]
struct Line {
    #[serde(flatten)]
    event: Disclosure,
    #[serde(skip_serializing_if = "Option::is_none")]
    erasure: Option<Erasure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<Proof>,
}

/// The event that accounts for a line's personal fields being withheld.
#[derive(Serialize)]
struct Erasure {
    position: Position,
    leaf: String,
    proof: Proof,
    /// Set if it came during the export, and so needs a larger tree than the proofs before it.
    #[serde(skip_serializing_if = "Option::is_none")]
    extends: Option<Vec<String>>,
}

#[derive(Serialize)]
struct End<'a> {
    checkpoint: &'a str,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    filtered: bool,
}

impl Proved {
    pub(super) async fn start(
        signer: Arc<dyn Checkpoints>,
        log: &Log,
        is_filtered: bool,
    ) -> Result<Self, SignError> {
        let checkpoint = signer.current(log).await?;
        let first_size = checkpoint.head.size;
        Ok(Self {
            signer,
            checkpoint,
            first_size,
            is_filtered,
            is_cited: false,
            erasures: VecDeque::new(),
        })
    }

    /// Where the export ends. One without filters has to fill whichever tree it ends with.
    pub(super) fn size(&self) -> Position {
        (if self.is_filtered { self.first_size } else { self.checkpoint.head.size }).cast_signed()
    }

    pub(super) async fn write(
        &mut self,
        log: &Log,
        positions: &[Position],
        output: &mut Vec<u8>,
    ) -> Result<(), SignError> {
        let mut tiles = Tiles::default();
        for event in log.disclose(positions).await? {
            let erasure = match event.withheld_by.filter(|id| !self.erasures.contains(id)) {
                Some(id) => self.erasure(log, id).await?,
                None => None,
            };
            let proof = match self.is_filtered {
                true => Some(self.prove(log, &mut tiles, event.position).await?),
                false => None,
            };
            write_line(&Line { event, erasure, proof }, output)?;
        }
        Ok(())
    }

    pub(super) fn finish(&self, output: &mut Vec<u8>) -> Result<(), StoreError> {
        write_line(&End { checkpoint: &self.checkpoint.note, filtered: self.is_filtered }, output)
    }

    async fn erasure(&mut self, log: &Log, id: EventId) -> Result<Option<Erasure>, SignError> {
        let Some((position, leaf)) = log.find_leaf(id).await? else { return Ok(None) };
        let earlier = self.checkpoint.head.size;
        let mut extends = None;
        if position.cast_unsigned() >= earlier {
            self.checkpoint = self.signer.current(log).await?;
            let size = self.checkpoint.head.size;
            let tiles = log.tree().await?.tiles(&[earlier.saturating_sub(1)], size).await?;
            extends = Some(texts(&tiles.consistency(earlier, size).map_err(damaged)?))
                .filter(|_| self.is_cited);
        }
        self.erasures.push_front(id);
        self.erasures.truncate(REMEMBERED_ERASURES);
        let proof = self.prove(log, &mut Tiles::default(), position).await?;
        Ok(Some(Erasure { position, leaf, proof, extends }))
    }

    /// `tiles` keeps the last proof's, which its neighbours share.
    async fn prove(
        &mut self,
        log: &Log,
        tiles: &mut Tiles,
        position: Position,
    ) -> Result<Proof, StoreError> {
        let head = self.checkpoint.head;
        let position = position.cast_unsigned();
        self.is_cited = true;
        let hashes = match tiles.inclusion(position, head.size) {
            Ok(hashes) => hashes,
            Err(_) => {
                *tiles = log.tree().await?.tiles(&[position], head.size).await?;
                tiles.inclusion(position, head.size).map_err(damaged)?
            }
        };
        Ok(Proof::new(head, &hashes))
    }
}
