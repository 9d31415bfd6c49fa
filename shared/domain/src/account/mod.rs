pub mod administration;
pub mod device;
pub mod factors;
pub mod habits;
pub mod import;
pub mod lockout;
pub mod mail;
pub mod passkey;
pub mod password;
pub mod session;
pub mod views;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::{
    device::Devices,
    habits::Habits,
    lockout::{Counter, CounterKind, counters_set_by},
    mail::{NOTICE_WINDOW, Notice},
    passkey::Passkey,
};
use crate::{
    DeviceId, Digest, Identifier, Names, PasskeyId, Secret, SessionId, State, Time,
    event::{
        AccountClaimed, ApiSecretCreated, EmailChanged, EmailVerified, Event, Fact, Method,
        Outcome, PasswordChanged, Personal, Purpose, Secrets, UserRegistered,
    },
    sign_in::flow::{Flow, FlowKind},
    tenant::staff::TokenReach,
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
    /// The notices that its address was sent in the last hour or so.
    recent_notices: Vec<(Notice, Time)>,
    registrant: Registrant,
    pub token_reach: TokenReach,
    pub devices: Devices,
    pub habits: Habits,
    counters: BTreeMap<CounterKind, Counter>,
}

/// Who made an account. `UserRegistered` does not say, but only a signup remembers a device before any
/// credential has been tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Registrant {
    #[default]
    NotKnownYet,
    User,
    AdminOrImport,
}

/// On whose word a credential is added to an account.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Authority {
    /// Someone who is signing in, or the browser that did.
    Owner,
    BearerToken,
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
        let Some(kind) = kind else { return (Counter::default(), None) };
        match device
            .filter(|_| kind.is_per_device())
            .and_then(|id| self.devices.get(id)?.counter(kind))
        {
            Some(own) => (own.at(now), device),
            None => (self.counter(kind, now), None),
        }
    }

    pub fn has_second_factor(&self) -> bool {
        self.second_factors().next().is_some()
    }

    pub fn second_factors(&self) -> impl Iterator<Item = Method> {
        Method::ALL.iter().copied().filter(|method| method.is_second_factor() && self.has(*method))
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

    /// Each kind of notice has an allowance of its own, so that a flood of one kind hides no other.
    pub fn notice_for(&self, event: &Event, now: Time) -> Option<Notice> {
        let notice = Notice::of(event)?;
        let recent = self
            .recent_notices
            .iter()
            .filter(|(kind, at)| *kind == notice && now < *at + NOTICE_WINDOW);
        (recent.count() < Notice::allowance(self.email_verified)).then_some(notice)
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
    const SNAPSHOT_FORMAT: i32 = 2;

    fn apply(&mut self, fact: &Fact, time: Time) {
        let Fact { event, personal, secrets } = fact;
        self.counters.extend(counters_set_by(event));
        if let Some(notice) = self.notice_for(event, time) {
            self.recent_notices.retain(|(_, at)| time < *at + NOTICE_WINDOW);
            self.recent_notices.push((notice, time));
        }
        self.token_reach = self.token_reach.after(event);
        self.registrant = match (self.registrant, event) {
            (Registrant::NotKnownYet, Event::DeviceRemembered(_)) => Registrant::User,
            (Registrant::NotKnownYet, Event::LoginAttempted(_)) if !self.guest => {
                Registrant::AdminOrImport
            }
            (known, _) => known,
        };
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
                self.recent_notices.clear();
                self.end_everything_issued(data.kept_session_id);
            }
            Event::EmailVerified(_) => {
                self.email_verified = true;
                self.recent_notices.clear();
            }
            Event::AccountClaimed(data) => {
                if data.password_removed {
                    self.password_hash = None;
                    self.has_imported_hash = false;
                    self.password_changes += 1;
                }
                self.end_everything_issued(None);
            }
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

pub fn change_email(
    account: &Account,
    email: Identifier,
    session: SessionId,
    authority: Authority,
) -> Fact {
    let names = Names { email: Some(email), ..account.names.clone() };
    let personal =
        Personal { identifier: account.identifier().cloned(), ..Personal::of_names(names) };
    let by_bearer_token = authority == Authority::BearerToken;
    Fact::from(EmailChanged { kept_session_id: Some(session), by_bearer_token })
        .with_personal(personal)
}

/// What a finished flow records if it is the first to prove the account's address.
///
/// Anyone can register an address. So whoever first proves it while signed out takes the account over:
/// nothing stays that would let the registrant back in.
pub fn prove_address(account: &Account, flow: &Flow) -> Vec<Fact> {
    if account.email_verified || !flow.methods.contains(&Method::EmailOtp) {
        return Vec::new();
    }
    let passkeys = account.passkeys.iter().map(|passkey| passkey.id);
    let passkeys_removed: Vec<_> = passkeys.filter(|id| flow.proved_passkey != Some(*id)).collect();
    // In a recovery, the new password that follows ends everything but passkeys.
    let has_effect = flow.kind == FlowKind::Login || !passkeys_removed.is_empty();
    let claimed = (is_claimed_by(account, flow) && has_effect).then(|| AccountClaimed {
        password_removed: account.has(Method::Password)
            && !flow.methods.contains(&Method::Password),
        passkeys: (account.passkeys.len() - passkeys_removed.len()) as u32,
        passkeys_removed,
    });
    [EmailVerified {}.into()].into_iter().chain(claimed.map(Fact::from)).collect()
}

/// Whether the flow is the first to prove, while signed out, the address of an account that registered by itself.
pub fn is_claimed_by(account: &Account, flow: &Flow) -> bool {
    let is_signed_out = match flow.kind {
        FlowKind::Login | FlowKind::AccountRecovery => true,
        FlowKind::Signup | FlowKind::Promote | FlowKind::SignupLogin | FlowKind::Reauth => false,
    };
    is_signed_out
        && account.registrant == Registrant::User
        && !account.email_verified
        && flow.methods.contains(&Method::EmailOtp)
}

pub fn create_api_secret(digest: Digest) -> Fact {
    Fact::from(ApiSecretCreated {})
        .with_secrets(Secrets { token: Some(digest), ..Secrets::default() })
}
