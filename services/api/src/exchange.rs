use actix_web::{HttpResponse, post};
use gatebook_commands::sign_in::handover;
use gatebook_domain::{Secret, account::views::User, tenant::permissions::ActForUsers};
use gatebook_http::{Accepted, Answer, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::signed_in::NewSession;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ExchangeBody {
    /// From the query of your return address. It works once, within a minute.
    code: Secret,
    /// If the user was sent with a `code_challenge`.
    code_verifier: Option<Secret>,
}

#[derive(Serialize, ToSchema)]
struct Exchanged {
    user: User,
    session: NewSession,
}

/// Get the result of a sign-in on the pages
#[utoipa::path(tag = "Signing in", security(("key" = ["app"])), request_body = ExchangeBody,
    responses((status = 200, description = "The user and their session", body = Exchanged)))]
#[post("/exchange")]
pub(crate) async fn exchange(request: Request<ExchangeBody>) -> Answer {
    let Accepted { call, body, .. } = request.from_key::<ActForUsers>().await?;
    let (live, issued) =
        handover::take_session(&call, &body.code, body.code_verifier.as_ref()).await?;
    let session = issued.into();
    Ok(HttpResponse::Ok()
        .json(Exchanged { user: User::of(live.user_id, live.account.state()), session }))
}
