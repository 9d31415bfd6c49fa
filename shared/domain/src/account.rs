use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    DeviceId, Digest, Identifier, Names, PasskeyId, Secret, SessionId, State, Time,
    device::Devices,
    event::{
        ApiSecretCreated, EmailChanged, Event, Fact, Method, Outcome, PasswordChanged, Personal,
        Purpose, Secrets, UserRegistered,
    },
    habits::Habits,
    lockout::{Counter, CounterKind, counters_set_by},
    mail::Notice,
    passkey::{self, Passkey},
};

/// A user's account. A name that nobody registered has one too, holding only lockout counters,
/// so that the two cannot be told apart from outside.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Account {
    pub registered_at: Option<Time>,
    pub names: Names,
    /// Whether its events may be under more than one name.
    pub has_had_other_names: bool,
    pub disabled: bool,
    pub demo: bool,
    pub guest: bool,
    pub email_verified: bool,
    pub password_hash: Option<Secret>,
    pub has_imported_hash: bool,
    pub password_changes: u32,
    pub totp_secret: Option<Secret>,
    pub last_totp_step: Option<u64>,
    pub enrolment: Option<Enrolment>,
    pub passkeys: Vec<Passkey>,
    pub mfa_resets: u32,
    /// A used code leaves a gap, so that the others keep their index.
    pub backup_codes: Vec<Option<Digest>>,
    /// Stands in for a captcha, for clients that cannot show one.
    pub api_secret: Option<ApiSecret>,
    /// Rises whenever everything issued so far ends. Sessions and flows hold the value they began at.
    pub epoch: u32,
    /// The one session that outlived the last rise of `epoch`, because it made the change.
    pub kept_session_id: Option<SessionId>,
    /// The last kind of notice that its owner was due, and when the last one of that run was sent.
    pub last_notice: Option<(Notice, Time)>,
    pub devices: Devices,
    pub habits: Habits,
    counters: BTreeMap<CounterKind, Counter>,
}

/// An authenticator that no code has confirmed yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Enrolment {
    pub secret: Secret,
    pub session_id: SessionId,
    pub expires_at: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ApiSecret {
    pub digest: Digest,
    pub created_at: Time,
}

impl Account {
    pub fn exists(&self) -> bool {
        self.registered_at.is_some()
    }

    pub fn identifier(&self) -> Option<&Identifier> {
        self.names.first()
    }

    pub fn counter(&self, kind: CounterKind, now: Time) -> Counter {
        self.counters.get(&kind).copied().unwrap_or_default().at(now)
    }

    /// The counter that a try goes by, and the device that it belongs to if it is not the account's.
    pub fn counter_for(
        &self,
        kind: Option<CounterKind>,
        device: Option<DeviceId>,
        now: Time,
    ) -> (Counter, Option<DeviceId>) {
        match device
            .filter(|_| kind == Some(CounterKind::Password))
            .and_then(|id| self.devices.get(id))
        {
            Some(device) => (device.counter.at(now), Some(device.id)),
            None => (kind.map(|kind| self.counter(kind, now)).unwrap_or_default(), None),
        }
    }

    pub fn has_second_factor(&self) -> bool {
        self.has(Method::Totp) || self.has(Method::Passkey)
    }

    pub fn has(&self, method: Method) -> bool {
        match method {
            Method::Password => self.password_hash.is_some(),
            Method::EmailOtp => self.names.email.is_some(),
            Method::Totp => self.totp_secret.is_some(),
            Method::BackupCode => self.backup_codes_left() > 0,
            Method::Passkey => !self.passkeys.is_empty(),
        }
    }

    /// Anyone can register an address that is not theirs, so one that is not verified gets the same
    /// notice at most once in a row within an hour.
    pub fn notice_for(&self, event: &Event, now: Time) -> Option<Notice> {
        let is_repeat =
            |notice| self.last_notice.is_some_and(|(last, at)| last == notice && now < at + 3600);
        Notice::of(event).filter(|notice| self.email_verified || !is_repeat(*notice))
    }

    /// Whether nothing but a passkey leads into it.
    pub fn needs_passkey(&self) -> bool {
        !self.has(Method::Password) && !self.has(Method::EmailOtp)
    }

    pub fn passkey(&self, id: PasskeyId) -> Option<&Passkey> {
        self.passkeys.iter().find(|passkey| passkey.id == id)
    }

    pub fn backup_codes_left(&self) -> u32 {
        self.backup_codes.iter().map(|code| u32::from(code.is_some())).sum()
    }

    fn end_everything_issued(&mut self, kept_session_id: Option<SessionId>) {
        self.epoch += 1;
        self.kept_session_id = kept_session_id;
        self.enrolment = None;
        self.api_secret = None;
        self.devices = Devices::default();
    }

    fn set_factors(&mut self, totp_secret: Option<Secret>, backup_codes: &[Digest]) {
        self.totp_secret = totp_secret;
        self.backup_codes = backup_codes.iter().copied().map(Some).collect();
    }
}

impl State for Account {
    const SNAPSHOT_FORMAT: i32 = 1;

    fn apply(&mut self, fact: &Fact, time: Time) {
        let Fact { event, personal, secrets } = fact;
        self.counters.extend(counters_set_by(event));
        self.last_notice =
            self.notice_for(event, time).map(|notice| (notice, time)).or(self.last_notice);
        self.devices.apply(fact, time);
        passkey::apply(&mut self.passkeys, fact, time);
        match event {
            Event::UserRegistered(data) => {
                if std::mem::take(&mut self.guest) {
                    self.end_everything_issued(None);
                }
                (self.demo, self.email_verified) = (data.demo, data.email_verified);
                self.habits.learn(personal.country.as_deref(), time);
                self.registered_at = Some(time);
                self.names = personal.names();
                self.has_had_other_names = self.names.iter().count() > 1;
                self.password_hash.clone_from(&secrets.password_hash);
                self.has_imported_hash = data.imported && self.password_hash.is_some();
            }
            Event::PasswordRehashed(_) => {
                (self.password_hash, self.has_imported_hash) =
                    (secrets.password_hash.clone(), false);
            }
            Event::AllSessionsEnded(_) => self.end_everything_issued(None),
            Event::GuestCreated(_) => (self.guest, self.registered_at) = (true, Some(time)),
            Event::EmailChanged(data) => {
                (self.names, self.email_verified) = (personal.names(), true);
                self.has_had_other_names = true;
                self.end_everything_issued(data.kept_session_id);
            }
            Event::EmailVerified(_) => self.email_verified = true,
            Event::OtherSessionsEnded(data) => {
                (self.epoch, self.kept_session_id) = (self.epoch + 1, Some(data.kept_session_id))
            }
            Event::UserDisabled(_) => {
                self.disabled = true;
                self.end_everything_issued(None);
            }
            Event::UserErased(_) => *self = Self::default(),
            Event::UserEnabled(_) => self.disabled = false,
            Event::PasswordChanged(data) => {
                (self.password_hash, self.has_imported_hash) =
                    (secrets.password_hash.clone(), false);
                self.password_changes += 1;
                self.end_everything_issued(data.kept_session_id);
            }
            Event::TotpEnrolmentStarted(data) => {
                self.enrolment = secrets.totp_secret.clone().map(|secret| Enrolment {
                    secret,
                    session_id: data.session_id,
                    expires_at: data.expires_at,
                });
            }
            Event::TotpEnrolled(data) => {
                let secret =
                    secrets.totp_secret.clone().or(self.enrolment.take().map(|it| it.secret));
                self.last_totp_step = data.totp_step.or(self.last_totp_step);
                self.set_factors(secret, &secrets.backup_codes);
            }
            Event::BackupCodesReplaced(_) => {
                self.set_factors(self.totp_secret.clone(), &secrets.backup_codes);
            }
            Event::BackupCodeConsumed(data) => {
                if let Some(code) = self.backup_codes.get_mut(data.index as usize) {
                    *code = None;
                }
            }
            Event::TotpRemoved(_) => self.set_factors(None, &[]),
            Event::MfaReset(_) => {
                self.mfa_resets += 1;
                self.set_factors(None, &[]);
                self.end_everything_issued(None);
            }
            Event::ApiSecretCreated(_) => {
                self.api_secret =
                    secrets.token.map(|digest| ApiSecret { digest, created_at: time });
            }
            Event::ApiSecretRevoked(_) => self.api_secret = None,
            Event::LoginAttempted(data) => {
                self.last_totp_step = data.totp_step.or(self.last_totp_step);
                let is_last_step = data.method.is_second_factor() || !self.has_second_factor();
                if (data.flow, data.outcome) == (Purpose::Login, Outcome::Accepted) && is_last_step
                {
                    self.habits.learn(personal.country.as_deref(), time);
                }
            }
            _ => {}
        }
    }
}

impl Personal {
    fn of_names(Names { email, username }: Names) -> Self {
        Self { email, username, ..Self::default() }
    }

    pub fn names(&self) -> Names {
        Names { email: self.email.clone(), username: self.username.clone() }
    }
}

/// The store's uniqueness claims, not this function, keep two accounts from sharing a name.
pub fn register(data: UserRegistered, names: Names, password_hash: Option<Secret>) -> Fact {
    Fact::from(data)
        .with_personal(Personal::of_names(names))
        .with_secrets(Secrets { password_hash, ..Secrets::default() })
}

pub fn change_password(password_hash: Secret, kept_session_id: Option<SessionId>) -> Fact {
    Fact::from(PasswordChanged { kept_session_id })
        .with_secrets(Secrets { password_hash: Some(password_hash), ..Secrets::default() })
}

pub fn change_email(account: &Account, email: Identifier, session: SessionId) -> Fact {
    let names = Names { email: Some(email), ..account.names.clone() };
    let personal =
        Personal { identifier: account.identifier().cloned(), ..Personal::of_names(names) };
    Fact::from(EmailChanged { kept_session_id: Some(session) }).with_personal(personal)
}

pub fn create_api_secret(digest: Digest) -> Fact {
    Fact::from(ApiSecretCreated {})
        .with_secrets(Secrets { token: Some(digest), ..Secrets::default() })
}
