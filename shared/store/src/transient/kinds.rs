//! Each kind of short-lived row, with when it expires and whose erasure deletes it.

use std::collections::HashSet;

use gatebook_domain::{
    Identifier, Seconds, Secret, Time, UserId,
    account::mail::{Content, Mail, MailBudget, NOTICE_LIFETIME, SharedBudget},
    screening::address::AddressRecord,
    sign_in::{
        attempt::Reservation,
        flow::{Challenge, Flow},
    },
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uuid::Uuid;

/// The label of an address that is blocked, so that the blocks can be listed.
pub(crate) const BLOCKED_ADDRESS: &str = "blocked_address";
/// The label of a message with a code. It is sent ahead of notices, because its user is waiting.
pub(crate) const MAIL_WITH_CODE: &str = "mail_code";

/// A type that can be stored in `pending`. It has to be in the list below too, or it does not compile.
pub trait Transient: Listed + Serialize + DeserializeOwned {
    const KIND: &'static str;
    const EXPIRY: Expiry;
    /// False for what works once or is sent once: that may have happened in the events that a restore lost.
    const SURVIVES_RESTORE: bool;
    const OWNER: Owner<Self>;
    /// Every value that `label` gives.
    const LABELS: &'static [&'static str] = &[Self::KIND];

    fn due(&self) -> Time;

    /// What the row can be found by.
    fn label(&self) -> &'static str {
        Self::KIND
    }
}

/// When the sweeper deletes a row.
#[derive(Clone, Copy, PartialEq)]
pub enum Expiry {
    WhenDue,
    /// Another task deals with the row when it is due. The sweeper deletes it if none has after this long.
    OverdueBy(Seconds),
    /// Deleting the row has to record an event, so a command does it.
    Never,
}

/// Tells whether a row is about a person. None for a kind that holds nothing about any one user.
pub type Owner<T> = Option<fn(&T, &Person) -> bool>;

/// Someone who is being erased.
pub struct Person {
    pub id: UserId,
    /// Every name that they have had.
    pub names: HashSet<Identifier>,
}

impl Person {
    pub fn is(&self, id: Option<UserId>, name: Option<&Identifier>) -> bool {
        id == Some(self.id) || name.is_some_and(|name| self.names.contains(name))
    }
}

/// A [`Transient`] type's declarations, for code that handles rows of every kind.
pub(crate) struct Kind {
    pub(crate) name: &'static str,
    pub(crate) labels: &'static [&'static str],
    pub(crate) expiry: Expiry,
    pub(crate) survives_restore: bool,
    /// This function takes the row as JSON.
    pub(crate) owner: Owner<[u8]>,
}

impl Kind {
    const fn of<T: Transient>() -> Self {
        fn is_about<T: Transient>(json: &[u8], person: &Person) -> bool {
            serde_json::from_slice(json)
                .ok()
                .zip(T::OWNER)
                .is_some_and(|(row, owns)| owns(&row, person))
        }
        Self {
            name: T::KIND,
            labels: T::LABELS,
            expiry: T::EXPIRY,
            survives_restore: T::SURVIVES_RESTORE,
            owner: if T::OWNER.is_some() { Some(is_about::<T>) } else { None },
        }
    }
}

#[diagnostic::on_unimplemented(
    message = "add `{Self}` to `kinds!` in the store's transient/kinds.rs"
)]
pub trait Listed {}

macro_rules! kinds {
    ($($kind:ty),*) => {
        pub(crate) const KINDS: &[Kind] = &[$(Kind::of::<$kind>()),*];
        $(impl Listed for $kind {})*
    };
}

kinds!(
    Flow,
    Vec<Reservation>,
    AddressRecord,
    Mail,
    MailBudget,
    SharedBudget,
    Confirmation,
    Ticket,
    Receipt,
    Alarm,
    ProxySighting
);

impl Transient for Flow {
    const KIND: &'static str = "flow";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = false;
    const OWNER: Owner<Self> = Some(|flow, person| {
        person.is(flow.subject.as_ref().map(|it| it.user_id), flow.identifier.as_ref())
    });

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// An erasure records the account's open attempts as abandoned, which deletes this row.
impl Transient for Vec<Reservation> {
    const KIND: &'static str = "reservations";
    const EXPIRY: Expiry = Expiry::Never;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.iter().map(|reservation| reservation.expires_at).min().unwrap_or_default()
    }
}

impl Transient for AddressRecord {
    const KIND: &'static str = "address";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;
    const LABELS: &'static [&'static str] = &[Self::KIND, BLOCKED_ADDRESS];

    fn due(&self) -> Time {
        self.forget_at()
    }

    fn label(&self) -> &'static str {
        if self.block.is_some() { BLOCKED_ADDRESS } else { Self::KIND }
    }
}

impl Transient for Mail {
    const KIND: &'static str = "mail";
    const EXPIRY: Expiry = Expiry::OverdueBy(NOTICE_LIFETIME);
    const SURVIVES_RESTORE: bool = false;
    const OWNER: Owner<Self> = Some(|mail, person| person.is(mail.user_id, mail.to.as_ref()));
    const LABELS: &'static [&'static str] = &[MAIL_WITH_CODE, Self::KIND];

    fn due(&self) -> Time {
        self.queued_at
    }

    fn label(&self) -> &'static str {
        if matches!(self.content, Content::Code { .. }) { MAIL_WITH_CODE } else { Self::KIND }
    }
}

/// Erasing the oldest account deletes the row, so that the next oldest takes its place.
impl Transient for SharedBudget {
    const KIND: &'static str = "shared_mail_budget";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = Some(|budget, person| person.is(budget.owner(), None));

    fn due(&self) -> Time {
        self.forget_at
    }
}

impl Transient for MailBudget {
    const KIND: &'static str = "mail_budget";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.forget_at()
    }
}

/// What a session was given in order to change its account, and has yet to answer.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Confirmation {
    pub challenge: Option<Challenge>,
    /// The address that a code went to.
    pub address: Option<Identifier>,
    /// The user who typed that address.
    #[serde(default)]
    pub user_id: Option<UserId>,
    pub tries: u32,
    pub expires_at: Time,
}

impl Transient for Confirmation {
    const KIND: &'static str = "confirmation";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = false;
    const OWNER: Owner<Self> = Some(|it, person| person.is(it.user_id, it.address.as_ref()));

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// What a random code stands for, for a while. The row is found by a keyed hash of the code.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ticket {
    /// A session's token. None for what `gatebook dev` hands out.
    pub session: Option<Secret>,
    /// What must be shown beside the code, as its SHA-256 in base64url.
    pub challenge: Option<String>,
    pub expires_at: Time,
}

impl Transient for Ticket {
    const KIND: &'static str = "ticket";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = false;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// What a request with an `Idempotency-Key` made. It commits together with that.
#[derive(Default, Serialize, Deserialize)]
pub struct Receipt {
    pub made: Uuid,
    /// A keyed hash of the request.
    pub fingerprint: Uuid,
    pub expires_at: Time,
}

impl Transient for Receipt {
    const KIND: &'static str = "receipt";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// Says that an alarm has been raised, so that no node raises it again until this time.
#[derive(Serialize, Deserialize)]
pub struct Alarm(pub Time);

impl Transient for Alarm {
    const KIND: &'static str = "alarm";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.0
    }
}

/// Says that a node has been sent forwarding headers from an address that it does not trust.
#[derive(Default, Serialize, Deserialize)]
pub struct ProxySighting {
    pub address: Option<std::net::IpAddr>,
    pub expires_at: Time,
}

impl Transient for ProxySighting {
    const KIND: &'static str = "proxy_sighting";
    const EXPIRY: Expiry = Expiry::WhenDue;
    const SURVIVES_RESTORE: bool = true;
    const OWNER: Owner<Self> = None;

    fn due(&self) -> Time {
        self.expires_at
    }
}
