use actix_web::{HttpResponse, get, post};
use gatebook_commands::account::email;
use gatebook_domain::{Identifier, Time, account::views::User, input::Object};
use gatebook_http::{Answer, Context, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{me::CodeBody, with_context};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EmailBody {
    /// The new address. Leave it out to verify the present one. It may be called `email`.
    #[serde(alias = "email")]
    identifier: Option<Identifier>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(EmailBody);

#[derive(Serialize, ToSchema)]
struct CodeOnItsWay {
    expires_at: Time,
}

/// Show my email address
#[utoipa::path(tag = "My account", security(("session" = [])),
    responses((status = 200, description = "With whether it is verified", body = User)))]
#[get("/me/email")]
pub(crate) async fn show_email(request: Request) -> Answer {
    let (_, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(User::of(live.user_id, live.account.state())))
}

/// Verify or change my email address
///
/// Mails a code. A new address needs a recent sign-in, and gets the same answer if it is taken.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<EmailBody>,
    responses((status = 202, description = "Nothing changes until the code is entered", body = CodeOnItsWay)))]
#[post("/me/email")]
pub(crate) async fn start_email_check(request: Request<EmailBody>) -> Answer {
    let (request, live) = request.from_user().await?;
    let expires_at = email::start_check(&request.call, &live, request.body.identifier).await?;
    Ok(HttpResponse::Accepted().json(CodeOnItsWay { expires_at }))
}

/// Confirm my email address
///
/// A new address ends the user's other sessions, and the old one gets a notice.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = CodeBody,
    responses((status = 200, description = "The address is verified", body = User)))]
#[post("/me/email/confirm")]
pub(crate) async fn confirm_email(request: Request<CodeBody>) -> Answer {
    let (request, live) = request.from_user().await?;
    let live = email::confirm(request.call, live, &request.body.code).await?;
    Ok(HttpResponse::Ok().json(User::of(live.user_id, live.account.state())))
}
