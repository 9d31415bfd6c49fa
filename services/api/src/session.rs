use actix_web::{HttpResponse, delete, get};
use gatebook_domain::{SessionId, Time, event::Method, session::Session};
use gatebook_http::{Answer, ContextOnly, Request, views::User};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub(crate) struct SessionDetails {
    id: SessionId,
    /// The assurance level: 1 for a password, 2 with a second factor.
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
    pub(crate) fn of(id: SessionId, session: &Session) -> Self {
        let Session { aal, authenticated_at, expires_at, .. } = *session;
        Self { id, aal, methods: session.methods.clone(), authenticated_at, expires_at }
    }
}

/// Check a session
///
/// A session that has ended fails at once, on every node.
#[utoipa::path(tag = "Sessions", security(("session" = [])),
    responses((status = 200, description = "The session is valid", body = CheckedSession)))]
#[get("/session")]
pub(crate) async fn check_session(request: Request) -> Answer {
    let (_, live) = request.from_user().await?;
    Ok(HttpResponse::Ok().json(CheckedSession {
        user: User::new(live.user_id, live.account.state().names.clone()),
        session: SessionDetails::of(live.id, live.session.state()),
    }))
}

/// Sign out
#[utoipa::path(tag = "Sessions", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "The session has ended")))]
#[delete("/session")]
pub(crate) async fn sign_out(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    request.call.sign_out(&live).await?;
    Ok(HttpResponse::NoContent().finish())
}
