//! Checking and ending sessions. Both read the log, so a change shows at once on every node.

use std::sync::Arc;

use futures_util::future::try_join;
use gatebook_credentials::token;
use gatebook_domain::{
    Digest, Refusal, Secret, SessionId, TenantId, Time, UserId,
    account::{
        Account,
        session::{NO_SESSION, Session, SessionToken},
    },
    event::{OtherSessionsEnded, SessionEnded},
    recent::Recent,
};
use gatebook_store::Stream;
use parking_lot::Mutex;

use crate::{
    Call, Failure, account::changes, failure::until_committed, sign_in::screening::address_checks,
};

/// A session whose token was presented, and which was valid when it was loaded.
#[derive(Clone)]
pub struct LiveSession {
    pub user_id: UserId,
    pub id: SessionId,
    pub session: Stream<Session>,
    pub account: Stream<Account>,
    /// The token that was presented.
    pub token: SessionToken,
}

/// The sessions that were checked lately, by their token's digest. This saves reading their events again.
/// The cache admits no one: each check still asks the log whether the session or its account has changed.
pub(crate) struct Sessions(Mutex<Recent<SessionKey, Option<Arc<LiveSession>>>>);

type SessionKey = (TenantId, [u8; 32]);

impl Default for Sessions {
    fn default() -> Self {
        Self(Mutex::new(Recent::new(2048)))
    }
}

impl Sessions {
    /// Forgets those that have not been checked since it was last called, so that an erased person does not linger.
    pub(crate) fn age(&self) {
        self.0.lock().age();
    }
}

pub async fn check(call: &Call, token: &Secret) -> Result<LiveSession, Failure> {
    address_checks::require_not_blocked(call).await?;
    let (user_id, id) = token::claimed_session(token).ok_or(NO_SESSION)?;
    let digest = token::digest(token);
    let key = (call.log().tenant().clone(), digest.0);
    let checked = &call.commands.0.sessions.0;
    let known = checked.lock().get(&key).cloned().flatten();
    if let Some(live) = known
        && try_join(call.log().is_current(&live.session), call.log().is_current(&live.account))
            .await?
            == (true, true)
    {
        live.session.state().require_live(id, live.account.state(), call.now())?;
        *checked.lock().entry(key) = Some(Arc::clone(&live));
        return Ok(LiveSession::clone(&live));
    }
    checked.lock().remove(&key);
    let live = load_live(call, user_id, id, digest).await?;
    *checked.lock().entry(key) = Some(Arc::new(live.clone()));
    Ok(live)
}

pub async fn if_live(call: &Call, token: &Secret) -> Result<Option<LiveSession>, Failure> {
    match check(call, token).await {
        Err(Failure::Refused(Refusal::Unauthenticated(_))) => Ok(None),
        live => live.map(Some),
    }
}

/// Ends one of the user's sessions, be it this one or another.
pub async fn end(call: &Call, live: &LiveSession, id: SessionId) -> Result<(), Failure> {
    let needs_recent = call.settings().session.rotate_tokens
        || call.is_on_pages
        || live.session.state().is_browsers(&live.token);
    if id != live.id && needs_recent {
        live.require_recent(call, call.now())?;
    }
    record_end(call, live, id).await?.then_some(()).ok_or(Refusal::NotFound("session").into())
}

pub async fn end_others(call: &Call, live: &LiveSession) -> Result<(), Failure> {
    changes::record_revocation(call, live, |live, now| {
        live.require_recent(call, now)
            .map(|()| OtherSessionsEnded { kept_session_id: live.id }.into())
    })
    .await
}

pub async fn sign_out(call: &Call, live: &LiveSession) -> Result<(), Failure> {
    record_end(call, live, live.id).await?.then_some(()).ok_or(NO_SESSION.into())
}

/// False if the user has no such live session.
async fn record_end(call: &Call, live: &LiveSession, id: SessionId) -> Result<bool, Failure> {
    until_committed(|| async {
        let account = call.log().load_user(live.user_id).await?.ok_or(NO_SESSION)?;
        let session = call.log().load_session(live.user_id, id).await?;
        let is_live =
            |it: &Stream<Session>| it.state().require_live(id, account.state(), call.now()).is_ok();
        let Some(mut session) = session.filter(is_live) else { return Ok(false) };
        let mut change = call.change().await?;
        change.record_session(&mut session, &account, SessionEnded { session_id: id }.into())?;
        change.commit().await?;
        Ok(true)
    })
    .await
}

/// Reads the session and its account again. It fails if the token has been replaced meanwhile.
pub(crate) async fn reload(call: &Call, live: &LiveSession) -> Result<LiveSession, Failure> {
    load_live(call, live.user_id, live.id, live.token.digest).await
}

async fn load_live(
    call: &Call,
    user_id: UserId,
    id: SessionId,
    digest: Digest,
) -> Result<LiveSession, Failure> {
    let session = call.log().load_session(user_id, id).await?.ok_or(NO_SESSION)?;
    let token = session.state().token(digest).ok_or(NO_SESSION)?.clone();
    let account = call.log().load_user(user_id).await?.ok_or(NO_SESSION)?;
    session.state().require_live(id, account.state(), call.now())?;
    Ok(LiveSession { user_id, id, session, account, token })
}

impl LiveSession {
    /// Checks a session that is finishing a change which it began earlier. The owner may have enrolled a factor since.
    pub(crate) fn require_strong_enough(&self) -> Result<(), Refusal> {
        self.token.require_strong_enough(self.account.state())
    }

    pub fn require_recent(&self, call: &Call, now: Time) -> Result<(), Refusal> {
        self.token.require_recent(self.account.state(), &call.settings().session, now)
    }
}
