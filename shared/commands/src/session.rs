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
    event::{Fact, Method, OtherSessionsEnded, Purpose, SessionEnded},
    recent::Recent,
};
use gatebook_store::{Confirmation, Pending, Stream};
use parking_lot::Mutex;

use crate::{
    Call, Failure,
    failure::until_committed,
    screening::{RateBucket, RequestSummary},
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
/// It admits no one: each check still asks the log whether the session or its account has changed.
pub(crate) struct CheckedSessions(Mutex<Recent<SessionKey, Option<Arc<LiveSession>>>>);

type SessionKey = (TenantId, [u8; 32]);

impl Default for CheckedSessions {
    fn default() -> Self {
        Self(Mutex::new(Recent::new(2048)))
    }
}

impl CheckedSessions {
    /// Forgets those that have not been checked since it was last called, so that an erased person does not linger.
    pub(crate) fn age(&self) {
        self.0.lock().age();
    }
}

impl Call {
    pub async fn check_session(&self, token: &Secret) -> Result<LiveSession, Failure> {
        self.require_not_barred(RequestSummary::default()).await?;
        let (user_id, id) = token::claimed_session(token).ok_or(NO_SESSION)?;
        let digest = token::digest(token);
        let (key, checked) = ((self.log().tenant().clone(), digest.0), &self.commands.0.sessions.0);
        let known = checked.lock().get(&key).cloned().flatten();
        if let Some(live) = known
            && try_join(self.log().is_current(&live.session), self.log().is_current(&live.account))
                .await?
                == (true, true)
        {
            live.session.state().require_live(id, live.account.state(), self.now())?;
            *checked.lock().entry(key) = Some(Arc::clone(&live));
            return Ok(LiveSession::clone(&live));
        }
        checked.lock().remove(&key);
        let live = self.load_live(user_id, id, digest).await?;
        *checked.lock().entry(key) = Some(Arc::new(live.clone()));
        Ok(live)
    }

    pub async fn session_if_live(&self, token: &Secret) -> Result<Option<LiveSession>, Failure> {
        match self.check_session(token).await {
            Err(Failure::Refused(Refusal::Unauthenticated(_))) => Ok(None),
            live => live.map(Some),
        }
    }

    /// Ends one of the user's sessions, be it this one or another.
    pub async fn end_session(&self, live: &LiveSession, id: SessionId) -> Result<(), Failure> {
        let needs_recent = self.settings().session.rotate_tokens
            || self.is_on_pages
            || live.session.state().is_browsers(&live.token);
        if id != live.id && needs_recent {
            live.require_recent(self, self.now())?;
        }
        self.record_end(live, id).await?.then_some(()).ok_or(Refusal::NotFound("session").into())
    }

    pub async fn end_other_sessions(&self, live: &LiveSession) -> Result<(), Failure> {
        self.revoke_own(live, |live, now| {
            live.require_recent(self, now)
                .map(|()| OtherSessionsEnded { kept_session_id: live.id }.into())
        })
        .await
    }

    /// For a signed-in user's request that takes a credential or issues a challenge.
    pub(crate) async fn limit_user(
        &self,
        purpose: Purpose,
        method: Option<Method>,
    ) -> Result<(), Failure> {
        self.limit_rate(RequestSummary { purpose: Some(purpose), method, identifier: None }).await
    }

    /// For a signed-in user's other changes to their account.
    pub(crate) async fn limit_own_changes(&self) -> Result<(), Failure> {
        self.limit_lane(RequestSummary::default(), RateBucket::Accounts).await
    }

    /// What this session has begun, of one kind. It is void once the account's sessions have been ended.
    pub(crate) async fn confirmation(
        &self,
        live: &LiveSession,
        kind: &str,
    ) -> Result<Pending<Confirmation>, Failure> {
        let key = format!("{kind} {} {}", live.id, live.account.state().epoch);
        Ok(self.log().load_keyed(&key, Confirmation::default()).await?)
    }

    pub async fn sign_out(&self, live: &LiveSession) -> Result<(), Failure> {
        self.record_end(live, live.id).await?.then_some(()).ok_or(NO_SESSION.into())
    }

    /// False if the user has no such live session.
    async fn record_end(&self, live: &LiveSession, id: SessionId) -> Result<bool, Failure> {
        until_committed(|| async {
            let account = self.log().load_user(live.user_id).await?.ok_or(NO_SESSION)?;
            let session = self.log().load_session(live.user_id, id).await?;
            let is_live = |it: &Stream<Session>| {
                it.state().require_live(id, account.state(), self.now()).is_ok()
            };
            let Some(mut session) = session.filter(is_live) else { return Ok(false) };
            let mut change = self.change().await?;
            change.record_session(
                &mut session,
                &account,
                SessionEnded { session_id: id }.into(),
            )?;
            change.commit().await?;
            Ok(true)
        })
        .await
    }

    /// Records one event about the session's account, deciding again after a conflict.
    pub(crate) async fn change_own_account(
        &self,
        live: &LiveSession,
        decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
    ) -> Result<Time, Failure> {
        self.limit_own_changes().await?;
        self.record_own(live, decide).await
    }

    /// Like `change_own_account`, for the steps that follow a theft.
    pub(crate) async fn revoke_own(
        &self,
        live: &LiveSession,
        decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
    ) -> Result<(), Failure> {
        self.limit_revocations(live.user_id).await?;
        self.record_own(live, decide).await.map(drop)
    }

    async fn record_own(
        &self,
        live: &LiveSession,
        decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
    ) -> Result<Time, Failure> {
        until_committed(|| async {
            let mut live = self.reload(live).await?;
            let mut change = self.change().await?;
            let (now, fact) = (change.now(), decide(&live, change.now())?);
            change.require(&live.session);
            change.record(&mut live.account, fact)?;
            change.commit().await?;
            Ok(now)
        })
        .await
    }

    /// It fails if the token has been replaced meanwhile.
    pub(crate) async fn reload(&self, live: &LiveSession) -> Result<LiveSession, Failure> {
        self.load_live(live.user_id, live.id, live.token.digest).await
    }

    async fn load_live(
        &self,
        user_id: UserId,
        id: SessionId,
        digest: Digest,
    ) -> Result<LiveSession, Failure> {
        let session = self.log().load_session(user_id, id).await?.ok_or(NO_SESSION)?;
        let token = session.state().token(digest).ok_or(NO_SESSION)?.clone();
        let account = self.log().load_user(user_id).await?.ok_or(NO_SESSION)?;
        session.state().require_live(id, account.state(), self.now())?;
        Ok(LiveSession { user_id, id, session, account, token })
    }
}

impl LiveSession {
    /// For finishing what began when the session was recent: the owner may have enrolled a factor since.
    pub(crate) fn require_strong_enough(&self) -> Result<(), Refusal> {
        self.token.require_strong_enough(self.account.state())
    }

    pub fn require_recent(&self, call: &Call, now: Time) -> Result<(), Refusal> {
        self.token.require_recent(self.account.state(), &call.settings().session, now)
    }

    /// Reads the session again, and checks it against an account that was just loaded.
    pub(crate) async fn refresh(
        &mut self,
        call: &Call,
        account: &Account,
        now: Time,
    ) -> Result<(), Failure> {
        self.session = call.log().load_session(self.user_id, self.id).await?.ok_or(NO_SESSION)?;
        self.token = self.session.state().token(self.token.digest).ok_or(NO_SESSION)?.clone();
        Ok(self.session.state().require_live(self.id, account, now)?)
    }
}
