use actix_web::{HttpResponse, post};
use gatebook_commands::sign_in::demo::{self, NO_DEMO};
use gatebook_domain::{Identifier, Secret, input::Object};
use gatebook_http::{Accepted, Answer, Context, Request};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::{signed_in::FlowFinished, with_context};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DemoLoginBody {
    identifier: Identifier,
    secret: Secret,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(DemoLoginBody);

/// Sign in to a demo account
///
/// With no captcha and no lockout. It is a 404 unless demo login is on and the account was created
/// with `demo`.
#[utoipa::path(tag = "Signing in", request_body = DemoLoginBody, security((), ("key" = [])),
    responses((status = 200, description = "The session", body = FlowFinished)))]
#[post("/demo-login")]
pub(crate) async fn demo_login(request: Request<DemoLoginBody>) -> Answer {
    let request = request.only_if(|settings| settings.demo_login.is_on(), NO_DEMO).await?;
    let Accepted { call, body, .. } = request.from_anyone().await?;
    Ok(HttpResponse::Ok()
        .json(FlowFinished::from(demo::sign_in(call, body.identifier, &body.secret).await?)))
}
