//! Each session is a stream of its own, so an account's state does not grow with its sessions.

use serde::{Deserialize, Serialize};

use crate::{
    Digest, Refusal, SessionId, State, Time,
    account::Account,
    event::{Event, Fact, Method, Secrets, SessionReauthenticated, SessionStarted},
    settings::SessionSettings,
};

pub const NO_SESSION: Refusal = Refusal::Unauthenticated(
    "Sign in, and send the session token in the Authorization header as `Bearer TOKEN`.",
);

pub const DEMO_IS_SHARED: Refusal =
    Refusal::Forbidden("A demo account is shared, so its credentials cannot be changed.");

/// Past this, the oldest token that was handed over ends.
const MAX_TOKENS: usize = 100;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Session {
    /// The token that the sign-in gave, then one for each hand-over to an application. It is empty
    /// before the session starts and after it ends.
    tokens: Vec<SessionToken>,
    hand_overs: u32,
    epoch: u32,
    in_browser: bool,
    pub expires_at: Time,
}

/// One holder's token, and what that holder has proved. It never gains from what another proves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SessionToken {
    /// 0 for the sign-in's own token, and 1, 2... for those that were handed over.
    pub number: u32,
    pub digest: Digest,
    pub aal: u8,
    pub methods: Vec<Method>,
    pub authenticated_at: Time,
}

impl Session {
    pub fn token(&self, digest: Digest) -> Option<&SessionToken> {
        self.tokens.iter().find(|token| token.digest == digest)
    }

    /// The token that stands for the session in lists.
    pub fn first_token(&self) -> Option<&SessionToken> {
        self.tokens.first()
    }

    /// Whether this is the token that the pages put into a browser's cookie.
    pub fn is_browsers(&self, token: &SessionToken) -> bool {
        self.in_browser && token.number == 0
    }

    pub fn require_live(&self, id: SessionId, account: &Account, now: Time) -> Result<(), Refusal> {
        let current = self.epoch == account.epoch || account.kept_session_id == Some(id);
        let live = !self.tokens.is_empty() && now < self.expires_at && current && !account.disabled;
        if live { Ok(()) } else { Err(NO_SESSION) }
    }

    fn numbered(&mut self, number: u32) -> Option<&mut SessionToken> {
        self.tokens.iter_mut().find(|token| token.number == number)
    }
}

impl SessionToken {
    /// Changing a credential needs a recent sign-in at the account's highest level.
    pub fn require_recent(
        &self,
        account: &Account,
        settings: &SessionSettings,
        now: Time,
    ) -> Result<(), Refusal> {
        if account.demo {
            return Err(DEMO_IS_SHARED);
        }
        self.require_strong_enough(account)?;
        if now < self.authenticated_at + settings.reauth_after {
            Ok(())
        } else {
            Err(Refusal::ReauthRequired)
        }
    }

    pub fn require_strong_enough(&self, account: &Account) -> Result<(), Refusal> {
        if self.aal >= 2 || !account.has_second_factor() {
            Ok(())
        } else {
            Err(Refusal::ReauthRequired)
        }
    }
}

impl State for Session {
    /// Apart from the other states' numbers, so that a snapshot in this format is a session's.
    const SNAPSHOT_FORMAT: i32 = 1002;

    fn apply(&mut self, fact: &Fact, time: Time) {
        let new_digest = fact.secrets.token;
        match &fact.event {
            Event::SessionStarted(data) => {
                let token = new_digest.map(|digest| SessionToken {
                    number: 0,
                    digest,
                    aal: data.aal,
                    methods: data.methods.clone(),
                    authenticated_at: time,
                });
                *self = Self {
                    tokens: token.into_iter().collect(),
                    hand_overs: 0,
                    epoch: data.epoch,
                    in_browser: data.in_browser,
                    expires_at: data.expires_at,
                };
            }
            Event::SessionElevated(data) => {
                if let Some(token) = self.numbered(data.token_number) {
                    token.aal = data.aal;
                }
            }
            Event::SessionReauthenticated(data) => {
                if let Some(token) = self.numbered(data.token_number) {
                    token.aal = data.aal;
                    token.methods.clone_from(&data.methods);
                    token.authenticated_at = time;
                }
            }
            Event::SessionHandedOver(data) => {
                if let Some((from, digest)) =
                    self.numbered(data.token_number).cloned().zip(new_digest)
                {
                    self.hand_overs += 1;
                    self.tokens.push(SessionToken { number: self.hand_overs, digest, ..from });
                }
                if self.tokens.len() > MAX_TOKENS {
                    self.tokens.remove(1);
                }
            }
            Event::SessionTokenReplaced(data) => {
                if let Some((token, digest)) = self.numbered(data.token_number).zip(new_digest) {
                    token.digest = digest;
                }
                self.tokens
                    .retain(|token| token.number == data.token_number || !data.ends_other_tokens);
            }
            Event::SessionEnded(_) => self.tokens.clear(),
            _ => {}
        }
    }
}

pub fn reauthenticate(session_id: SessionId, token: &SessionToken, methods: Vec<Method>) -> Fact {
    SessionReauthenticated { session_id, token_number: token.number, aal: level(&methods), methods }
        .into()
}

/// Gives an event about a session the digest of the token that it issues.
pub fn issuing(data: impl Into<Fact>, token: Digest) -> Fact {
    data.into().with_secrets(Secrets { token: Some(token), ..Secrets::default() })
}

/// Mail is no second factor, so a password and a mailed code are still level 1.
fn level(methods: &[Method]) -> u8 {
    u8::from(!methods.is_empty()) + u8::from(methods.iter().any(|it| it.is_second_factor()))
}

pub fn start(
    session_id: SessionId,
    account: &Account,
    methods: Vec<Method>,
    settings: &SessionSettings,
    now: Time,
) -> SessionStarted {
    SessionStarted {
        session_id,
        aal: level(&methods),
        methods,
        epoch: account.epoch,
        expires_at: now + settings.lifetime,
        in_browser: false,
    }
}

#[cfg(test)]
mod tests {
    use uuid::Uuid;

    use super::*;
    use crate::{
        account::change_password,
        event::{UserDisabled, UserEnabled},
        testing::{CODES, SESSION, enrolled, given, noon, record, registered},
    };

    const OTHER: SessionId = SessionId(Uuid::from_u128(2));

    fn session(account: &Account, methods: &[Method]) -> Session {
        let mut session = Session::default();
        let settings = SessionSettings::default();
        let fact = issuing(start(SESSION, account, methods.to_vec(), &settings, noon()), CODES[0]);
        session.apply(&fact, noon());
        session
    }

    #[test]
    fn a_password_change_keeps_only_the_session_that_made_it() {
        let mut account = given([registered()]);
        let session = session(&account, &[Method::Password]);
        record(&mut account, &[change_password("new".into(), Some(SESSION))]);
        assert_eq!(session.require_live(SESSION, &account, noon()), Ok(()));
        assert_eq!(session.require_live(OTHER, &account, noon()), Err(NO_SESSION));
        record(&mut account, &[change_password("newer".into(), Some(OTHER))]);
        assert_eq!(session.require_live(SESSION, &account, noon()), Err(NO_SESSION));
    }

    #[test]
    fn enabling_an_account_does_not_bring_its_sessions_back() {
        let mut account = given([registered()]);
        let session = session(&account, &[Method::Password]);
        record(&mut account, &[UserDisabled {}.into(), UserEnabled {}.into()]);
        assert_eq!(session.require_live(SESSION, &account, noon()), Err(NO_SESSION));
    }

    #[test]
    fn a_change_of_credentials_needs_a_recent_sign_in_at_the_highest_level() {
        let (account, settings) = (given(enrolled()), SessionSettings::default());
        let strong = session(&account, &[Method::Password, Method::Totp]).tokens.remove(0);
        let weak = session(&account, &[Method::Password]).tokens.remove(0);
        let refused = Err(Refusal::ReauthRequired);
        assert_eq!(strong.require_recent(&account, &settings, noon() + 899), Ok(()));
        assert_eq!(strong.require_recent(&account, &settings, noon() + 900), refused);
        assert_eq!(weak.require_recent(&account, &settings, noon()), refused);
    }
}
