//! A user as the API shows one, whether from the log or from the read models.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    Identifier, Names, Time, UserId,
    account::{
        Account,
        lockout::{Counter, CounterKind},
    },
};

#[derive(Serialize, ToSchema)]
pub struct User {
    pub id: UserId,
    pub email: Option<Identifier>,
    pub username: Option<Identifier>,
    pub email_verified: bool,
    pub guest: bool,
}

#[derive(Serialize, ToSchema)]
pub struct UserDetails {
    #[serde(flatten)]
    pub user: User,
    pub created_at: Time,
    pub disabled: bool,
    /// A shared account, which the demo-login route lets in with no captcha and no lockout.
    pub demo: bool,
    pub lockout: Lockout,
    pub mfa: Mfa,
}

/// The password counter, and under `counters` all three.
#[derive(Serialize, ToSchema)]
pub struct Lockout {
    #[serde(flatten)]
    pub password: CounterState,
    #[schema(value_type = BTreeMap<String, CounterState>)]
    pub counters: BTreeMap<CounterKind, CounterState>,
}

#[derive(Serialize, ToSchema)]
pub struct CounterState {
    pub locked: bool,
    pub locked_until: Option<Time>,
    pub failed_attempts: u32,
}

#[derive(Serialize, ToSchema)]
pub struct Mfa {
    pub totp: bool,
    pub backup_codes_left: u32,
    pub passkeys: u32,
}

impl User {
    pub fn of(id: UserId, account: &Account) -> Self {
        let Names { email, username } = account.names.clone();
        Self { id, email, username, email_verified: account.email_verified, guest: account.guest }
    }
}

impl UserDetails {
    pub fn of(id: UserId, account: &Account, now: Time) -> Self {
        Self {
            user: User::of(id, account),
            created_at: account.registered_at.unwrap_or_default(),
            disabled: account.disabled,
            demo: account.demo,
            lockout: Lockout::new(|kind| account.counter(kind, now)),
            mfa: Mfa {
                totp: account.totp_secret.is_some(),
                backup_codes_left: account.backup_codes_left(),
                passkeys: account.passkeys.len() as u32,
            },
        }
    }
}

impl Lockout {
    /// `counter` gives each counter as it stands now.
    pub fn new(counter: impl Fn(CounterKind) -> Counter) -> Self {
        let state = |kind| {
            let Counter { locked_until, failed_attempts, .. } = counter(kind);
            CounterState { locked: locked_until.is_some(), locked_until, failed_attempts }
        };
        Self {
            password: state(CounterKind::Password),
            counters: CounterKind::ALL.iter().map(|kind| (*kind, state(*kind))).collect(),
        }
    }
}
