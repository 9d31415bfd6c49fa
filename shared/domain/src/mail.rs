//! What is mailed, and how often.

use serde::{Deserialize, Serialize};

use crate::{
    Digest, Identifier, Refusal, Seconds, Secret, Time, UserId,
    event::{Event, Purpose},
};

pub const CODE_LIFETIME: Seconds = 600;
/// The first code and two more.
pub const CODES_PER_FLOW: u32 = 3;
pub const NOTICE_LIFETIME: Seconds = 3 * 86_400;
const BUDGET_WINDOW: Seconds = 900;
const CODES_PER_NAME: usize = 10;
/// Half, so that one client cannot use up a name's codes.
const CODES_PER_CLIENT: usize = 5;

/// A message in the outbox.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mail {
    /// None for a message that is only queued, so that an unknown name costs the same as a real one.
    pub to: Option<Identifier>,
    pub content: Content,
    pub queued_at: Time,
    pub expires_at: Time,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Content {
    Code { purpose: Purpose, code: Secret },
    Notice(Notice),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    /// Someone tried to take an address that has an account.
    AddressInUse,
    PasswordChanged,
    EmailChanged,
    TotpEnrolled,
    TotpRemoved,
    BackupCodesReplaced,
    PasskeyAdded,
    PasskeyRemoved,
    MfaReset,
    ApiSecretCreated,
}

/// A code that was asked for. It looks the same whether or not one was sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MailedCode {
    /// Keyed. None if nobody was sent a code.
    pub digest: Option<Digest>,
    /// The account that it went to, and that account's epoch then.
    pub owner: Option<(UserId, u32)>,
    pub expires_at: Time,
}

/// The codes that were asked for under one name lately: until when each counts, and a tag of its client.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MailBudget(Vec<(Time, Option<u32>)>);

impl Notice {
    /// What the owner of an account is told about an event in it.
    pub fn of(event: &Event) -> Option<Self> {
        Some(match event {
            Event::PasswordChanged(_) => Self::PasswordChanged,
            Event::EmailChanged(_) => Self::EmailChanged,
            Event::TotpEnrolled(data) if !data.imported => Self::TotpEnrolled,
            Event::TotpRemoved(_) => Self::TotpRemoved,
            Event::BackupCodesReplaced(_) => Self::BackupCodesReplaced,
            Event::PasskeyAdded(_) => Self::PasskeyAdded,
            Event::PasskeyRemoved(_) => Self::PasskeyRemoved,
            Event::MfaReset(_) => Self::MfaReset,
            Event::ApiSecretCreated(_) => Self::ApiSecretCreated,
            _ => return None,
        })
    }
}

impl MailedCode {
    pub fn matches(&self, typed: Digest, now: Time) -> bool {
        self.digest == Some(typed) && now < self.expires_at
    }
}

impl MailBudget {
    pub fn spend(&mut self, client: Option<u32>, now: Time) -> Result<(), Refusal> {
        self.0.retain(|(until, _)| now < *until);
        let own: Vec<_> =
            self.0.iter().filter(|(_, by)| client.is_some() && *by == client).collect();
        let oldest = if own.len() >= CODES_PER_CLIENT {
            own.first().copied()
        } else {
            self.0.first().filter(|_| self.0.len() >= CODES_PER_NAME)
        };
        if let Some((until, _)) = oldest {
            return Err(Refusal::RateLimited { retry_after: now.seconds_until(*until) });
        }
        self.0.push((now + BUDGET_WINDOW, client));
        Ok(())
    }

    pub fn forget_at(&self) -> Time {
        self.0.last().map(|(until, _)| *until).unwrap_or_default()
    }
}
