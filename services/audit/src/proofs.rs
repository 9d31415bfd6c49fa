//! Checkpoints, and proofs about them.

use actix_web::{HttpResponse, get, http::header::ContentType, web::Data};
use gatebook_domain::{Refusal, Role};
use gatebook_http::{Accepted, Answer, Nothing, Problem, Request};
use gatebook_merkle::{Checkpoint, Hash, Head, MissingTile, Tiles};
use gatebook_store::{Log, StoreError};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Signer;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct InclusionQuery {
    position: u64,
    /// The size of a checkpoint that you hold. The latest, if left out.
    size: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ConsistencyQuery {
    /// The size of the earlier checkpoint.
    from: u64,
    /// The size of the later one. The latest, if left out.
    to: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct InclusionProof {
    position: u64,
    /// Base64 of the event's stored bytes.
    leaf: String,
    #[serde(flatten)]
    proof: Proof,
    /// There if `size` is the latest.
    checkpoint: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ConsistencyProof {
    from: u64,
    #[serde(flatten)]
    proof: Proof,
    /// There if `size` is the latest.
    checkpoint: Option<String>,
}

/// Hashes are in base64.
#[derive(Serialize, ToSchema)]
pub(crate) struct Proof {
    size: u64,
    root: String,
    /// In the order of RFC 6962.
    hashes: Vec<String>,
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

/// Show the latest checkpoint
///
/// A C2SP signed note, which covers every event acknowledged before the request.
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])),
    responses((status = 200, description = "Keep it outside this service", body = String, content_type = "text/plain")))]
#[get("/audit/checkpoint")]
pub(crate) async fn show_checkpoint(request: Request, signer: Data<Signer>) -> Answer {
    let call = request.from_key(Role::Auditor).await?.call;
    Ok(HttpResponse::Ok()
        .content_type(ContentType::plaintext())
        .body(signer.current(call.log()).await?.note))
}

/// Show the verifier key
///
/// It never changes, so fetch it once and keep it.
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])),
    responses((status = 200, description = "As `name+id+key`", body = String, content_type = "text/plain")))]
#[get("/audit/key")]
pub(crate) async fn show_key(request: Request) -> Answer {
    let key = request.from_key(Role::Auditor).await?.call.log().signing_key();
    Ok(HttpResponse::Ok().content_type(ContentType::plaintext()).body(key.verifier().to_string()))
}

/// Prove that an event is in the tree
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])), params(InclusionQuery),
    responses((status = 200, description = "The leaf and its audit path", body = InclusionProof)))]
#[get("/audit/proofs/inclusion")]
pub(crate) async fn prove_inclusion(
    request: Request<Nothing, InclusionQuery>,
    signer: Data<Signer>,
) -> Answer {
    let Accepted { call, query: InclusionQuery { position, size }, .. } =
        request.from_key(Role::Auditor).await?;
    let (log, latest) = (call.log(), signer.current(call.log()).await?);
    let size = signed_size("size", size, &latest)?;
    if position >= size {
        return Err(
            Refusal::invalid("position", format!("must be below the tree's size, {size}")).into()
        );
    }
    let (tiles, head) = tree_at(log, position, size).await?;
    let event =
        log.disclose(&[position.cast_signed()]).await?.pop().ok_or(Refusal::NotFound("event"))?;
    let proof = Proof::new(head, &tiles.inclusion(position, size).map_err(damaged)?);
    let checkpoint = (head == latest.head).then_some(latest.note);
    Ok(HttpResponse::Ok().json(InclusionProof { position, leaf: event.leaf, proof, checkpoint }))
}

/// Prove that a tree extends an earlier one
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])), params(ConsistencyQuery),
    responses((status = 200, description = "`size` and `root` are the later tree's", body = ConsistencyProof)))]
#[get("/audit/proofs/consistency")]
pub(crate) async fn prove_consistency(
    request: Request<Nothing, ConsistencyQuery>,
    signer: Data<Signer>,
) -> Answer {
    let Accepted { call, query: ConsistencyQuery { from, to }, .. } =
        request.from_key(Role::Auditor).await?;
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
    Ok(HttpResponse::Ok().json(ConsistencyProof { from, proof, checkpoint }))
}

fn signed_size(field: &str, size: Option<u64>, latest: &Checkpoint) -> Result<u64, Refusal> {
    let most = latest.head.size;
    Some(size.unwrap_or(most))
        .filter(|size| *size <= most)
        .ok_or_else(|| Refusal::invalid(field, format!("must be at most the log's size, {most}")))
}

async fn tree_at(log: &Log, position: u64, size: u64) -> Result<(Tiles, Head), Problem> {
    let tiles = log.tree().await?.tiles(&[position], size).await?;
    let head = tiles.head(size).map_err(damaged)?;
    Ok((tiles, head))
}
