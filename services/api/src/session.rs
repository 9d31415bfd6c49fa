use actix_web::{HttpResponse, delete, get};
use gatebook_commands::account::sessions;
use gatebook_domain::{
    SessionId, Time,
    account::{session::SessionToken, views::User},
    event::Method,
};
use gatebook_http::{Answer, ContextOnly, NO_GUESTS, Nothing, Request};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Serialize, ToSchema)]
pub(crate) struct SessionDetails {
    id: SessionId,
    /// The assurance level: 0 for a guest, 1 for one credential, 2 with a second factor.
    aal: u8,
    methods: Vec<Method>,
    authenticated_at: Time,
    expires_at: Time,
}

#[derive(Serialize, ToSchema)]
struct CheckedSession {
    user: User,
    session: SessionDetails,
}

impl SessionDetails {
    pub(crate) fn of(id: SessionId, token: &SessionToken, expires_at: Time) -> Self {
        let SessionToken { aal, authenticated_at, .. } = *token;
        Self { id, aal, methods: token.methods.clone(), authenticated_at, expires_at }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct SessionQuery {
    /// Accept a guest's session too.
    allow_guest: Option<bool>,
}

/// Check a session
///
/// A session that has ended fails at once, on every node. For a proxy's forward auth, the headers
/// `X-Gatebook-User-Id` and `X-Gatebook-Aal` repeat the user's id and the level.
#[utoipa::path(tag = "Sessions", security(("session" = [])), params(SessionQuery),
    responses((status = 200, description = "The session is valid", body = CheckedSession)))]
#[get("/session")]
pub(crate) async fn check_session(request: Request<Nothing, SessionQuery>) -> Answer {
    let (request, live) = request.from_user_or_guest().await?;
    let user = User::of(live.user_id, live.account.state());
    let session = SessionDetails::of(live.id, &live.token, live.session.state().expires_at);
    if user.guest && request.query.allow_guest != Some(true) {
        return Err(NO_GUESTS.into());
    }
    Ok(HttpResponse::Ok()
        .insert_header(("x-gatebook-user-id", user.id.to_string()))
        .insert_header(("x-gatebook-aal", session.aal.to_string()))
        .json(CheckedSession { user, session }))
}

/// Sign out
#[utoipa::path(tag = "Sessions", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "The session has ended")))]
#[delete("/session")]
pub(crate) async fn sign_out(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user_or_guest().await?;
    sessions::sign_out(&request.call, &live).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// End one of my sessions
///
/// With `session.rotate_tokens`, ending another than this one needs a recent sign-in.
#[utoipa::path(tag = "Sessions", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "It has ended")))]
#[delete("/me/sessions/{id}")]
pub(crate) async fn end_session(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    sessions::end(&request.call, &live, SessionId(request.id()?)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// End all my other sessions
///
/// Needs a recent sign-in.
#[utoipa::path(tag = "Sessions", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "They have ended")))]
#[delete("/me/sessions")]
pub(crate) async fn end_other_sessions(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    sessions::end_others(&request.call, &live).await?;
    Ok(HttpResponse::NoContent().finish())
}
