//! What is mailed, and how often.

use serde::{Deserialize, Serialize};

use crate::{
    Digest, Identifier, Refusal, Seconds, Secret, Time, UserId,
    account::Account,
    event::{Event, Purpose},
};

pub const CODE_LIFETIME: Seconds = 600;
/// The first code and two more.
pub const CODES_PER_FLOW: u32 = 3;
pub const NOTICE_LIFETIME: Seconds = 3 * 86_400;
pub(crate) const NOTICE_WINDOW: Seconds = 3600;
/// The messages that any one budget allows within its window.
const BUDGET: usize = 10;
/// Half, so that one client cannot use up a budget.
const BUDGET_PER_CLIENT: usize = 5;
pub const BUDGET_WINDOW: Seconds = 900;
/// The window of the budget for codes that one account has sent to addresses that are not its own.
pub const NEW_ADDRESS_WINDOW: Seconds = 86_400;

/// A message in the outbox.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mail {
    /// None for a message that is only queued, so that an unknown name costs the same as a real one.
    pub to: Option<Identifier>,
    pub content: Content,
    pub queued_at: Time,
    pub expires_at: Time,
    /// The user whose erasure deletes it.
    #[serde(default)]
    pub user_id: Option<UserId>,
    /// Set if it goes to an account's own address, and that address is not verified.
    #[serde(default)]
    pub unverified: Option<MailClass>,
    /// When that account was registered.
    #[serde(default)]
    pub registered_at: Time,
}

/// Each class has budgets of its own, so that a flood of one does not hold up the others.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum MailClass {
    /// Codes that anyone can ask for.
    Codes,
    /// Codes that are asked for from a session or a known device.
    TrustedCodes,
    Notices,
}

impl Mail {
    /// The notice that the account's owner is sent about an event, if any. Call it before the event is applied.
    pub fn notice_about(
        event: &Event,
        account: &Account,
        user_id: Option<UserId>,
        now: Time,
    ) -> Option<Self> {
        let notice = account.notice_for(event, now).filter(|_| account.names.email.is_some())?;
        Some(Self::to_owner(account, user_id, Content::Notice(notice), MailClass::Notices, now))
    }

    /// A message to an account's stored address.
    pub fn to_owner(
        account: &Account,
        user_id: Option<UserId>,
        content: Content,
        class: MailClass,
        now: Time,
    ) -> Self {
        let unverified = (!account.email_verified).then_some(class);
        Self {
            unverified,
            registered_at: account.registered_at.unwrap_or_default(),
            ..Self::new(account.names.email.clone(), user_id, content, now)
        }
    }

    pub fn new(
        to: Option<Identifier>,
        user_id: Option<UserId>,
        content: Content,
        now: Time,
    ) -> Self {
        let lifetime = match content {
            Content::Code { .. } => CODE_LIFETIME,
            Content::Notice(_) => NOTICE_LIFETIME,
        };
        Self {
            to,
            content,
            queued_at: now,
            expires_at: now + lifetime,
            user_id,
            unverified: None,
            registered_at: now,
        }
    }

    /// The name of the budget that it must fit into when it is sent, if any.
    ///
    /// A stranger can register many spellings of one mailbox, and have each account mailed. So the
    /// unverified spellings share a budget. Those with a tag have one apart from the plain address.
    pub fn shared_budget(&self) -> Option<String> {
        let mailbox = Mailbox::of(self.to.as_ref()?);
        let class = self.unverified.filter(|_| mailbox.has_tag || mailbox.ignores_dots)?;
        Some(format!("spellings {class:?} {} {}", mailbox.has_tag, mailbox.name))
    }
}

/// Where an address is delivered, as far as its spelling tells.
pub struct Mailbox {
    /// The same for `ada@` and `ada+shop@`, and at Gmail for `a.da@`.
    pub name: String,
    has_tag: bool,
    ignores_dots: bool,
}

impl Mailbox {
    pub fn of(address: &Identifier) -> Self {
        let (local, domain) = address.as_str().rsplit_once('@').unwrap_or((address.as_str(), ""));
        let untagged = local.split('+').next().unwrap_or(local);
        let ignores_dots = matches!(domain, "gmail.com" | "googlemail.com");
        let name = if ignores_dots {
            format!("{}@gmail.com", untagged.replace('.', ""))
        } else {
            format!("{untagged}@{domain}")
        };
        Self { name, has_tag: untagged != local, ignores_dots }
    }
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
    AccountClaimed,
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

/// The messages that count against one budget: until when each counts, and a tag of whoever caused it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MailBudget(Vec<(Time, Option<u32>)>);

impl Notice {
    /// How many of one kind an account is sent in an hour. An address that is not verified may be someone else's.
    pub(crate) fn allowance(is_verified: bool) -> usize {
        if is_verified { 3 } else { 1 }
    }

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
            Event::AccountClaimed(_) => Self::AccountClaimed,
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
    pub fn spend(
        &mut self,
        client: Option<u32>,
        window: Seconds,
        now: Time,
    ) -> Result<(), Refusal> {
        self.0.retain(|(until, _)| now < *until);
        let own: Vec<_> =
            self.0.iter().filter(|(_, by)| client.is_some() && *by == client).collect();
        let oldest = if own.len() >= BUDGET_PER_CLIENT {
            own.first().copied()
        } else {
            self.0.first().filter(|_| self.0.len() >= BUDGET)
        };
        if let Some((until, _)) = oldest {
            return Err(Refusal::RateLimited { retry_after: now.seconds_until(*until) });
        }
        self.0.push((now + window, client));
        Ok(())
    }

    pub fn forget_at(&self) -> Time {
        self.0.last().map(|(until, _)| *until).unwrap_or_default()
    }
}

/// The budget that the unverified spellings of one mailbox share.
///
/// The oldest account among them is taken to be the owner's. Its mail is never held back here, so a
/// stranger who registers other spellings cannot use up its codes and notices.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SharedBudget {
    sent: MailBudget,
    oldest_account: Option<(Time, Option<UserId>)>,
    pub forget_at: Time,
}

impl SharedBudget {
    /// The user whose account is taken to be the mailbox owner's.
    pub fn owner(&self) -> Option<UserId> {
        self.oldest_account?.1
    }

    /// False if the message must be dropped. `tag` names it, so that trying it again costs nothing more.
    pub fn spend_on(&mut self, mail: &Mail, tag: u32, now: Time) -> bool {
        const MEMORY: Seconds = 30 * 86_400;
        let oldest =
            self.oldest_account.filter(|(registered_at, _)| *registered_at <= mail.registered_at);
        let (_, owner) =
            *self.oldest_account.insert(oldest.unwrap_or((mail.registered_at, mail.user_id)));
        self.forget_at = now + MEMORY;
        let is_counted = self.sent.0.iter().any(|(_, counted)| *counted == Some(tag));
        is_counted
            || self.sent.spend(Some(tag), BUDGET_WINDOW, now).is_ok()
            || owner == mail.user_id
    }
}
