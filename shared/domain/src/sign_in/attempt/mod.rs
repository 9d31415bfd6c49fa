//! Trying a credential: reserve, verify, settle.
//!
//! A secret is evaluated only under a committed [`Reservation`], and failures plus open
//! reservations never exceed the lockout threshold. That is what makes the threshold exact.

use serde::{Deserialize, Serialize};

use crate::{
    AttemptId, DeviceId, Digest, FlowId, Identifier, Origin, Seconds, Secret, Time,
    account::{
        Account,
        lockout::{Counter, CounterKind},
    },
    event::{
        BackupCodeConsumed, CaptchaPass, Fact, LockoutTriggered, LoginAttempted, Method, Outcome,
        PasskeyCounterWentBack, PasskeyUse, PasswordRehashed, Personal, Purpose, Secrets,
    },
    screening::{captcha::CaptchaRule, risk::Risk},
    settings::LockoutSettings,
};

/// Far longer than a hash and a commit, so that only a node that died loses its reservation.
pub const RESERVATION_LIFETIME: Seconds = 20;

/// One attempt at one credential. It holds all that is needed to record the attempt, but not the secret.
#[derive(Clone, Serialize, Deserialize)]
pub struct Attempt {
    pub id: AttemptId,
    pub purpose: Purpose,
    pub method: Method,
    pub flow: Option<FlowId>,
    pub flow_name: Option<String>,
    /// A credential was accepted earlier in its flow.
    pub later_step: bool,
    /// The name that was typed, if one was.
    pub identifier: Option<Identifier>,
    pub captcha: Option<CaptchaPass>,
    pub device: Option<DeviceId>,
    pub risk: Option<Risk>,
    pub origin: Origin,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Reservation {
    pub attempt: Attempt,
    pub expires_at: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    Locked {
        until: Time,
    },
    NeedsCaptcha,
    /// The answer depends on attempts that are still being verified.
    Wait,
    Admit,
}

/// What verifying found. A match names what it matched, which may have changed by settling time.
#[derive(Clone, Debug)]
pub enum Finding {
    NoMatch,
    Password {
        /// The account's `password_changes` then. A new hash of the same password is no change.
        changes: u32,
        /// Our hash of the password, if what matched was an imported one.
        rehashed: Option<Secret>,
    },
    Totp {
        secret: Secret,
        step: u64,
    },
    BackupCode(Digest),
    /// A right code, with the account's epoch when the code was sent.
    MailedCode {
        epoch: u32,
    },
    Passkey(PasskeyUse),
}

pub struct Settlement {
    pub accepted: bool,
    pub facts: Vec<Fact>,
}

impl Attempt {
    pub fn counter(&self) -> Option<CounterKind> {
        self.method.counter()
    }

    pub fn counter_in(&self, account: &Account, now: Time) -> (Counter, Option<DeviceId>) {
        account.counter_for(self.counter(), self.device, now)
    }

    pub fn admission(
        &self,
        account: &Account,
        open: &[Reservation],
        captcha: CaptchaRule,
        settings: &LockoutSettings,
        now: Time,
    ) -> Admission {
        let counter = self.counter_in(account, now).0;
        if let Some(until) = counter.locked_until {
            return Admission::Locked { until };
        }
        let demands = |failures| self.captcha.is_none() && captcha.demands(failures);
        if demands(counter.failed_attempts) {
            return Admission::NeedsCaptcha;
        }
        // This attempt's own reservation is among the open ones if the reply to that commit was lost.
        let others = || open.iter().map(|it| &it.attempt).filter(|it| it.id != self.id);
        let counter_of = |it: &Self| (it.counter(), it.counter_in(account, now).1);
        let reserved: u32 = others().map(|it| u32::from(counter_of(it) == counter_of(self))).sum();
        let flow_is_busy = self.flow.is_some() && others().any(|other| other.flow == self.flow);
        if flow_is_busy
            || reserved >= counter.allowance(settings)
            || demands(counter.failed_attempts + reserved)
        {
            return Admission::Wait;
        }
        Admission::Admit
    }

    /// The event for an attempt that was refused before its secret was looked at.
    pub fn refused(&self, outcome: Outcome) -> Fact {
        self.fact(self.data(outcome))
    }

    /// An attempt whose verdict was never given counts as a failure: it may have been evaluated.
    pub fn abandon(&self, account: &Account, settings: &LockoutSettings, now: Time) -> Vec<Fact> {
        self.fail(Outcome::Abandoned, account, settings, now)
    }

    pub fn settle(
        &self,
        finding: &Finding,
        account: &Account,
        settings: &LockoutSettings,
        now: Time,
    ) -> Settlement {
        let counter = self.counter_in(account, now).0;
        let outcome = if !account.exists() {
            Outcome::UnknownIdentifier
        } else if !self.still_matches(finding, account) {
            Outcome::WrongSecret
        } else if account.disabled {
            Outcome::Disabled
        } else if counter.locked_until.is_some() {
            Outcome::Locked
        } else {
            return Settlement {
                accepted: true,
                facts: self.succeed(finding, account, settings, now),
            };
        };
        let mut facts = self.fail(outcome, account, settings, now);
        if let Finding::Passkey(PasskeyUse { passkey_id: id, sign_count }) = *finding
            && let Some(known) = account.passkey(id).filter(|it| it.has_gone_back(sign_count))
        {
            facts.push(self.fact(PasskeyCounterWentBack {
                passkey_id: id,
                expected_above: known.sign_count,
                sign_count,
            }));
        }
        Settlement { accepted: false, facts }
    }

    /// The authenticator secret that this attempt is checked against.
    pub fn totp_secret<'a>(&self, account: &'a Account) -> Option<&'a Secret> {
        match self.purpose {
            Purpose::ConfirmTotp => account.enrolment.as_ref().map(|pending| &pending.secret),
            _ => account.totp_secret.as_ref(),
        }
    }

    fn still_matches(&self, finding: &Finding, account: &Account) -> bool {
        match finding {
            Finding::NoMatch => false,
            Finding::Password { changes, .. } => account.password_changes == *changes,
            Finding::Totp { secret, step } => {
                let unused =
                    self.purpose == Purpose::ConfirmTotp || account.last_totp_step < Some(*step);
                self.totp_secret(account) == Some(secret) && unused
            }
            Finding::BackupCode(code) => account.backup_codes.contains(&Some(*code)),
            Finding::MailedCode { epoch } => account.epoch == *epoch,
            Finding::Passkey(used) => account
                .passkey(used.passkey_id)
                .is_some_and(|it| !it.has_gone_back(used.sign_count)),
        }
    }

    fn succeed(
        &self,
        finding: &Finding,
        account: &Account,
        settings: &LockoutSettings,
        now: Time,
    ) -> Vec<Fact> {
        let (counter, device) = self.counter_in(account, now);
        let mut data = self.data(Outcome::Accepted);
        if counter != Counter::default() {
            data.counter = self.counter().map(|kind| Counter::default().reading(kind, device));
            data.after_failures = Some(counter.failures_in_all(settings));
        }
        data.new_country = account.habits.is_new_country(self.origin.client.country.as_deref());
        let mut effect = None;
        match finding {
            Finding::Totp { step, .. } => data.totp_step = Some(*step),
            Finding::BackupCode(code) => {
                let mut codes = (0..).zip(&account.backup_codes);
                effect = codes.find(|(_, held)| **held == Some(*code)).map(|(index, _)| {
                    self.fact(BackupCodeConsumed {
                        index,
                        backup_codes_left: account.backup_codes_left() - 1,
                    })
                });
            }
            Finding::Passkey(used) => data.passkey = Some(used.clone()),
            Finding::Password { rehashed: Some(hash), .. } if account.has_imported_hash => {
                let secrets = Secrets { password_hash: Some(hash.clone()), ..Secrets::default() };
                effect = Some(self.fact(PasswordRehashed {}).with_secrets(secrets));
            }
            Finding::Password { .. } | Finding::MailedCode { .. } | Finding::NoMatch => {}
        }
        [self.fact(data)].into_iter().chain(effect).collect()
    }

    fn fail(
        &self,
        outcome: Outcome,
        account: &Account,
        settings: &LockoutSettings,
        now: Time,
    ) -> Vec<Fact> {
        let (before, device) = self.counter_in(account, now);
        // Only a threshold lowered during the attempt finds a lock here. The lock stands as it is.
        let Some(kind) = self.counter().filter(|_| before.locked_until.is_none()) else {
            return vec![self.refused(outcome)];
        };
        let after = before.after_failure(settings, now);
        let counter = after.reading(kind, device);
        let attempted = LoginAttempted { counter: Some(counter.clone()), ..self.data(outcome) };
        let lock =
            after.locked_until.map(|locked_until| LockoutTriggered { counter, locked_until });
        [self.fact(attempted)].into_iter().chain(lock.map(|data| self.fact(data))).collect()
    }

    fn data(&self, outcome: Outcome) -> LoginAttempted {
        LoginAttempted {
            flow_name: self.flow_name.clone(),
            later_step: self.later_step && self.method.is_primary(),
            captcha: self.captcha,
            device_id: self.device,
            risk: self.risk.clone(),
            ..LoginAttempted::new(self.purpose, self.method, outcome)
        }
    }

    fn fact(&self, data: impl Into<Fact>) -> Fact {
        let personal = Personal { identifier: self.identifier.clone(), ..Personal::default() };
        data.into().with_personal(personal)
    }
}

#[cfg(test)]
mod tests;
