use actix_web::{HttpResponse, get, http::header::ContentType, web::Data};
use gatebook_context::Checkpoints;
use gatebook_domain::tenant::permissions::ReadHistory;
use gatebook_history::proofs::{
    self, ConsistencyProof, ConsistencyQuery, InclusionProof, InclusionQuery,
};
use gatebook_http::{Accepted, Answer, Nothing, Request};

/// Show the latest checkpoint
///
/// A C2SP signed note, which covers every event acknowledged before the request.
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])),
    responses((status = 200, description = "Keep it outside this service", body = String, content_type = "text/plain")))]
#[get("/audit/checkpoint")]
pub(crate) async fn show_checkpoint(request: Request, signer: Data<dyn Checkpoints>) -> Answer {
    let call = request.from_key::<ReadHistory>().await?.call;
    Ok(HttpResponse::Ok()
        .content_type(ContentType::plaintext())
        .body(proofs::latest(&call, signer.get_ref()).await?.note))
}

/// Show the verifier key
///
/// It never changes, so fetch it once and keep it.
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])),
    responses((status = 200, description = "As `name+id+key`", body = String, content_type = "text/plain")))]
#[get("/audit/key")]
pub(crate) async fn show_key(request: Request) -> Answer {
    let key = request.from_key::<ReadHistory>().await?.call.log().signing_key();
    Ok(HttpResponse::Ok().content_type(ContentType::plaintext()).body(key.verifier().to_string()))
}

/// Prove that an event is in the tree
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])), params(InclusionQuery),
    responses((status = 200, description = "The leaf and its audit path", body = InclusionProof)))]
#[get("/audit/proofs/inclusion")]
pub(crate) async fn prove_inclusion(
    request: Request<Nothing, InclusionQuery>,
    signer: Data<dyn Checkpoints>,
) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(proofs::inclusion(&call, signer.get_ref(), query).await?))
}

/// Prove that a tree extends an earlier one
#[utoipa::path(tag = "Proofs", security(("key" = ["auditor"])), params(ConsistencyQuery),
    responses((status = 200, description = "`size` and `root` are the later tree's", body = ConsistencyProof)))]
#[get("/audit/proofs/consistency")]
pub(crate) async fn prove_consistency(
    request: Request<Nothing, ConsistencyQuery>,
    signer: Data<dyn Checkpoints>,
) -> Answer {
    let Accepted { call, query, .. } = request.from_key::<ReadHistory>().await?;
    Ok(HttpResponse::Ok().json(proofs::consistency(&call, signer.get_ref(), query).await?))
}
