//! Checkpoints, and proofs about them.

use data_encoding::BASE64;
use gatebook_commands::{Failure, Permitted};
use gatebook_context::Checkpoints;
use gatebook_domain::{Refusal, tenant::permissions::ReadHistory};
use gatebook_merkle::{Checkpoint, Hash, Head, MissingTile, Tiles, leaf_hash};
use gatebook_store::{Log, StoreError};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct InclusionQuery {
    pub position: u64,
    /// The size of a checkpoint that you hold. The latest, if left out.
    pub size: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ConsistencyQuery {
    /// The size of the earlier checkpoint.
    pub from: u64,
    /// The size of the later one. The latest, if left out.
    pub to: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct InclusionProof {
    pub position: u64,
    /// Base64 of the event's stored bytes.
    pub leaf: String,
    /// Whether the path leads from the leaf to the root. A client should work that out itself.
    #[serde(skip)]
    pub holds: bool,
    #[serde(flatten)]
    pub proof: Proof,
    /// There if `size` is the latest.
    pub checkpoint: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct ConsistencyProof {
    pub from: u64,
    #[serde(flatten)]
    pub proof: Proof,
    /// There if `size` is the latest.
    pub checkpoint: Option<String>,
}

/// Hashes are in base64.
#[derive(Serialize, ToSchema)]
pub struct Proof {
    pub size: u64,
    pub root: String,
    /// In the order of RFC 6962.
    pub hashes: Vec<String>,
}

impl Proof {
    pub(crate) fn new(head: Head, hashes: &[Hash]) -> Self {
        Self { size: head.size, root: head.root.to_string(), hashes: texts(hashes) }
    }
}

pub(crate) fn texts(hashes: &[Hash]) -> Vec<String> {
    hashes.iter().map(Hash::to_string).collect()
}

pub(crate) fn damaged(error: MissingTile) -> StoreError {
    StoreError::Damaged(error.to_string())
}

/// A checkpoint that covers every event so far.
pub async fn latest(
    call: &Permitted<ReadHistory>,
    signer: &dyn Checkpoints,
) -> Result<Checkpoint, Failure> {
    Ok(signer.current(call.log()).await?)
}

pub async fn inclusion(
    call: &Permitted<ReadHistory>,
    signer: &dyn Checkpoints,
    InclusionQuery { position, size }: InclusionQuery,
) -> Result<InclusionProof, Failure> {
    let log = call.log();
    let latest = signer.current(log).await?;
    let size = signed_size("size", size, &latest)?;
    if position >= size {
        return Err(
            Refusal::invalid("position", format!("must be below the tree's size, {size}")).into()
        );
    }
    let (tiles, head) = tree_at(log, position, size).await?;
    let event =
        log.disclose(&[position.cast_signed()]).await?.pop().ok_or(Refusal::NotFound("event"))?;
    let hashes = tiles.inclusion(position, size).map_err(damaged)?;
    let leaf = leaf_hash(&BASE64.decode(event.leaf.as_bytes()).unwrap_or_default());
    let proof = Proof::new(head, &hashes);
    let holds = head.includes(position, leaf, &hashes);
    let checkpoint = (head == latest.head).then_some(latest.note);
    Ok(InclusionProof { position, leaf: event.leaf, holds, proof, checkpoint })
}

pub async fn consistency(
    call: &Permitted<ReadHistory>,
    signer: &dyn Checkpoints,
    ConsistencyQuery { from, to }: ConsistencyQuery,
) -> Result<ConsistencyProof, Failure> {
    let latest = signer.current(call.log()).await?;
    let size = signed_size("to", to, &latest)?;
    if from > size {
        return Err(Refusal::invalid(
            "from",
            format!("must be at most the later tree's size, {size}"),
        )
        .into());
    }
    let (tiles, head) = tree_at(call.log(), from.saturating_sub(1), size).await?;
    let proof = Proof::new(head, &tiles.consistency(from, size).map_err(damaged)?);
    let checkpoint = (head == latest.head).then_some(latest.note);
    Ok(ConsistencyProof { from, proof, checkpoint })
}

fn signed_size(field: &str, size: Option<u64>, latest: &Checkpoint) -> Result<u64, Refusal> {
    let most = latest.head.size;
    Some(size.unwrap_or(most))
        .filter(|size| *size <= most)
        .ok_or_else(|| Refusal::invalid(field, format!("must be at most the log's size, {most}")))
}

async fn tree_at(log: &Log, position: u64, size: u64) -> Result<(Tiles, Head), Failure> {
    let tiles = log.tree().await?.tiles(&[position], size).await?;
    let head = tiles.head(size).map_err(damaged)?;
    Ok((tiles, head))
}
