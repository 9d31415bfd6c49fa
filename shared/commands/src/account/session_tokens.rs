//! Issuing a session's tokens, and replacing one when its holder has proved more.
//!
//! Without that, a copy of the token would gain from every later proof of its owner's.

use gatebook_credentials::token;
use gatebook_domain::{
    Secret, SessionId, Time,
    account::{
        Account,
        session::{self, NO_SESSION, Session, SessionToken},
    },
    event::{SessionElevated, SessionTokenReplaced},
};
use gatebook_store::{Change, Stream};

use crate::{Call, Failure, LiveSession, account::sessions, failure::until_committed};

/// A token as its holder is told of it.
pub struct IssuedToken {
    pub secret: Secret,
    pub session_id: SessionId,
    pub expires_at: Time,
    pub token: SessionToken,
}

/// What becomes of a session's other tokens when one is replaced.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OtherTokens {
    Stay,
    /// The other tokens end too, as the user's other sessions do. Without `session.rotate_tokens` they stay.
    End,
}

impl IssuedToken {
    pub(crate) fn of(
        session_id: SessionId,
        session: &Session,
        secret: Secret,
    ) -> Result<Self, Failure> {
        let token = session.token(token::digest(&secret)).ok_or(NO_SESSION)?.clone();
        Ok(Self { secret, session_id, expires_at: session.expires_at, token })
    }
}

/// Replaces a token on the pages, after a change that signs the user out everywhere else.
pub async fn replace(call: &Call, live: &LiveSession) -> Result<Option<IssuedToken>, Failure> {
    until_committed(|| async {
        let mut live = sessions::reload(call, live).await?;
        let mut change = call.change().await?;
        let account = live.account.clone();
        let issued = live.rotate(call, &mut change, &account, OtherTokens::End)?;
        change.commit().await?;
        Ok(issued)
    })
    .await
}

/// Whether the request came from the browser that signed in, and not from whoever was given its token or has copied it.
pub(crate) fn is_from_browser(call: &Call, live: &LiveSession) -> bool {
    let device = call.browser_device.as_ref().map(token::digest);
    let is_known_device =
        device.is_some_and(|it| live.account.state().devices.with_token(it, call.now()).is_some());
    call.is_on_pages && is_known_device && live.session.state().is_browsers(&live.token)
}

/// A node of format 1 knows only a session's first token, so the pages wait for the upgrade to finish.
fn rotates_tokens(call: &Call) -> bool {
    call.settings().session.rotate_tokens || call.is_on_pages && !call.log().store().is_upgrading()
}

impl LiveSession {
    /// Replaces the presented token, if this call is one that rotates tokens.
    pub(crate) fn rotate(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &Stream<Account>,
        others: OtherTokens,
    ) -> Result<Option<IssuedToken>, Failure> {
        if !rotates_tokens(call) {
            return Ok(None);
        }
        let secret = token::new_session_token(self.user_id, self.id);
        let replaced = SessionTokenReplaced {
            session_id: self.id,
            token_number: self.token.number,
            ends_other_tokens: others == OtherTokens::End && call.settings().session.rotate_tokens,
        };
        change.record_session(
            &mut self.session,
            account,
            session::issuing(replaced, token::digest(&secret)),
        )?;
        IssuedToken::of(self.id, self.session.state(), secret).map(Some)
    }

    /// Raises the presented token to level 2, after its holder has confirmed a second factor.
    pub(crate) fn elevate(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &Stream<Account>,
    ) -> Result<Option<IssuedToken>, Failure> {
        if self.token.aal >= 2 {
            return Ok(None);
        }
        let elevated =
            SessionElevated { session_id: self.id, token_number: self.token.number, aal: 2 };
        change.record_session(&mut self.session, account, elevated.into())?;
        self.rotate(call, change, account, OtherTokens::Stay)
    }
}
