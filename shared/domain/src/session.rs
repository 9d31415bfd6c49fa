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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Session {
    /// Absent before the session starts and after it ends.
    token: Option<Digest>,
    epoch: u32,
    pub aal: u8,
    pub methods: Vec<Method>,
    pub authenticated_at: Time,
    pub expires_at: Time,
}

impl Session {
    pub fn holds_token(&self, token: Digest) -> bool {
        self.token == Some(token)
    }

    pub fn require_live(&self, id: SessionId, account: &Account, now: Time) -> Result<(), Refusal> {
        let current = self.epoch == account.epoch || account.kept_session_id == Some(id);
        let live = self.token.is_some() && now < self.expires_at && current && !account.disabled;
        if live { Ok(()) } else { Err(NO_SESSION) }
    }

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
    const SNAPSHOT_FORMAT: i32 = 1001;

    fn apply(&mut self, fact: &Fact, time: Time) {
        match &fact.event {
            Event::SessionStarted(data) => {
                *self = Self {
                    token: fact.secrets.token,
                    epoch: data.epoch,
                    aal: data.aal,
                    methods: data.methods.clone(),
                    authenticated_at: time,
                    expires_at: data.expires_at,
                };
            }
            Event::SessionElevated(data) => self.aal = data.aal,
            Event::SessionReauthenticated(data) => {
                (self.aal, self.authenticated_at) = (data.aal, time);
                self.methods.clone_from(&data.methods);
            }
            Event::SessionEnded(_) => self.token = None,
            _ => {}
        }
    }
}

pub fn reauthenticate(session_id: SessionId, methods: Vec<Method>) -> Fact {
    SessionReauthenticated { session_id, aal: level(&methods), methods }.into()
}

/// Mail is no second factor, so a password and a mailed code are still level 1.
fn level(methods: &[Method]) -> u8 {
    u8::from(!methods.is_empty()) + u8::from(methods.iter().any(|it| it.is_second_factor()))
}

pub fn start(
    (session_id, token): (SessionId, Digest),
    account: &Account,
    methods: Vec<Method>,
    settings: &SessionSettings,
    now: Time,
) -> Fact {
    let aal = level(&methods);
    let expires_at = now + settings.lifetime;
    Fact::from(SessionStarted { session_id, aal, methods, epoch: account.epoch, expires_at })
        .with_secrets(Secrets { token: Some(token), ..Secrets::default() })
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
        let fact = start((SESSION, CODES[0]), account, methods.to_vec(), &settings, noon());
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
        let strong = session(&account, &[Method::Password, Method::Totp]);
        let weak = session(&account, &[Method::Password]);
        let refused = Err(Refusal::ReauthRequired);
        assert_eq!(strong.require_recent(&account, &settings, noon() + 899), Ok(()));
        assert_eq!(strong.require_recent(&account, &settings, noon() + 900), refused);
        assert_eq!(weak.require_recent(&account, &settings, noon()), refused);
    }
}
