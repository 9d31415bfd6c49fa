use actix_web::{HttpResponse, get};
use gatebook_domain::event::Purpose;
use gatebook_http::{Answer, Nothing, Request};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ChallengeQuery {
    /// Limits the solution to one kind of flow, such as `login`.
    action: Option<Purpose>,
}

/// Get a challenge of the built-in captcha
///
/// An ALTCHA v2 proof of work. Send the widget's payload as `captcha_token`. It works once, on any
/// node, for this tenant, within 10 minutes.
#[utoipa::path(tag = "Signing in", params(ChallengeQuery),
    responses((status = 200, description = "`parameters` and `signature`", body = Object)))]
#[get("/captcha/challenge")]
pub(crate) async fn captcha_challenge(request: Request<Nothing, ChallengeQuery>) -> Answer {
    let request = request.from_anyone().await?;
    Ok(HttpResponse::Ok().json(request.call.captcha_challenge(request.query.action)?))
}
