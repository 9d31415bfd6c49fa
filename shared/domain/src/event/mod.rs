//! Everything that can happen, as it is stored.
//!
//! Stored events are permanent. A field may be added with a default. Any other change needs a new
//! version of the type. Keep the old struct, implement `From` for it, and list both below, as in
//! `UserDisabled = 2 (1 => UserDisabledV1)`. [`Event::parse`] then reads the old version as the new.

mod account;
mod address;
mod alert;
mod attempt;
mod audit;
mod sealed;
mod session;
mod tenant;

use serde::Serialize;
use utoipa::ToSchema;

pub use self::{
    account::*, address::*, alert::*, attempt::*, audit::*, sealed::*, session::*, tenant::*,
};
use crate::{Position, RequestId, Time, UserId};

/// An event with the parts that are stored encrypted.
#[derive(Clone, Debug, PartialEq)]
pub struct Fact {
    pub event: Event,
    pub personal: Personal,
    pub secrets: Secrets,
}

/// An event as it is read back, for what follows the log and decides something.
#[derive(Clone, Copy)]
pub struct Recorded<'a> {
    pub position: Position,
    pub time: Time,
    pub user_id: Option<UserId>,
    pub stream: Option<uuid::Uuid>,
    pub request_id: RequestId,
    pub event: &'a Event,
    pub personal: Option<&'a Personal>,
}

impl Fact {
    #[must_use]
    pub fn with_personal(self, personal: Personal) -> Self {
        Self { personal, ..self }
    }

    #[must_use]
    pub fn with_secrets(self, secrets: Secrets) -> Self {
        Self { secrets, ..self }
    }

    #[must_use]
    pub fn because(mut self, reason: Option<String>) -> Self {
        self.personal.reason = reason;
        self
    }
}

impl<Data: Into<Event>> From<Data> for Fact {
    fn from(data: Data) -> Self {
        Self { event: data.into(), personal: Personal::default(), secrets: Secrets::default() }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum UnreadableEvent {
    #[error("version {1} of {0} was written by a newer Gatebook: upgrade this one")]
    Unknown(String, u32),
    #[error("the data of a {0} is damaged")]
    Damaged(&'static str),
}

macro_rules! events {
    ($($name:ident = $version:literal $(($($old_version:literal => $old:ty),*))?,)*) => {
        $(const _: () = assert!(
            $version == 1 + <[u32]>::len(&[$($($old_version),*)?]),
            concat!("every earlier version of ", stringify!($name), " must stay readable"),
        );)*

        /// An event's `data`, whose shape depends on its `type`.
        #[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
        #[serde(untagged)]
        #[schema(as = EventData)]
        pub enum Event {
            $($name($name),)*
        }

        impl Event {
            pub const TYPES: &[&str] = &[$(stringify!($name),)*];

            pub fn type_name(&self) -> &'static str {
                match self {
                    $(Self::$name(_) => stringify!($name),)*
                }
            }

            pub fn version(&self) -> u32 {
                match self {
                    $(Self::$name(_) => $version,)*
                }
            }

            pub fn parse(type_name: &str, version: u32, data: &str) -> Result<Self, UnreadableEvent> {
                match (type_name, version) {
                    $((stringify!($name), $version) => serde_json::from_str(data)
                        .map(Self::$name)
                        .map_err(|_| UnreadableEvent::Damaged(stringify!($name))),)*
                    $($($((stringify!($name), $old_version) => serde_json::from_str::<$old>(data)
                        .map(|old| Self::$name(old.into()))
                        .map_err(|_| UnreadableEvent::Damaged(stringify!($name))),)*)?)*
                    _ => Err(UnreadableEvent::Unknown(type_name.to_owned(), version)),
                }
            }
        }

        $(impl From<$name> for Event {
            fn from(data: $name) -> Self {
                Self::$name(data)
            }
        })*
    };
}

events! {
    TenantCreated = 1,
    SettingsChanged = 1,
    ApiKeyCreated = 1,
    ApiKeyRevoked = 1,
    UserRegistered = 1,
    UserDisabled = 1,
    UserEnabled = 1,
    UserUnlocked = 1,
    PasswordChanged = 1,
    TotpEnrolmentStarted = 1,
    TotpEnrolled = 1,
    TotpRemoved = 1,
    BackupCodesReplaced = 1,
    BackupCodeConsumed = 1,
    MfaReset = 1,
    ApiSecretCreated = 1,
    ApiSecretRevoked = 1,
    LoginAttempted = 1,
    LockoutTriggered = 1,
    CaptchaFailed = 1,
    FlowRefused = 1,
    SessionStarted = 1,
    SessionElevated = 1,
    SessionEnded = 1,
    SessionReauthenticated = 1,
    OtherSessionsEnded = 1,
    GuestCreated = 1,
    EmailChanged = 1,
    EmailVerified = 1,
    CodeRequested = 1,
    AccountRecovered = 1,
    BreachedPasswordAccepted = 1,
    BreachCheckSkipped = 1,
    PasskeyAdded = 1,
    PasskeyRenamed = 1,
    PasskeyRemoved = 1,
    PasskeyCounterWentBack = 1,
    DeviceRemembered = 1,
    DeviceRevoked = 1,
    IpBlocked = 1,
    IpUnblocked = 1,
    IpAllowlisted = 1,
    IpUnallowlisted = 1,
    RequestRefused = 1,
    RefusalsCounted = 1,
    UserErased = 1,
    EventsWithheld = 1,
    KeyExpired = 1,
    MasterKeyRotated = 1,
    HistorySearched = 1,
    EventsExported = 1,
    LogIntegrityFailed = 1,
    AlertRaised = 1,
    AlertAcknowledged = 1,
    StaffGranted = 1,
    StaffRevoked = 1,
    SessionHandedOver = 1,
    PasswordRehashed = 1,
    LogRestored = 1,
    AllSessionsEnded = 1,
    EventRejected = 1,
    LogRepaired = 1,
    SessionTokenReplaced = 1,
    AccountClaimed = 1,
}

impl Event {
    /// The outcome and the number of the attempts that this event stands for, if any.
    pub fn attempts(&self) -> Option<(Outcome, u32)> {
        match self {
            Self::LoginAttempted(data) => Some((data.outcome, 1)),
            Self::RefusalsCounted(data) if data.are_attempts => {
                Some((data.cause.outcome()?, data.count))
            }
            _ => None,
        }
    }

    /// The type that someone named, in any case. An error suggests the nearest one.
    pub fn known_type(name: &str) -> Result<&'static str, String> {
        let mut types = Self::TYPES.iter().copied();
        let known = types.clone().find(|known| known.eq_ignore_ascii_case(name.trim()));
        known.ok_or_else(|| crate::input::unknown_name(name, &mut types))
    }
}

fn is_zero(number: &u32) -> bool {
    *number == 0
}

/// Declares the data of event types, which all derive the same traits.
macro_rules! event_data {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        $item
    )*};
}
use event_data;

#[cfg(test)]
#[allow(dead_code, unreachable_pub, reason = "the macro declares more than this test uses")]
mod tests {
    use serde::{Deserialize, Serialize};
    use utoipa::ToSchema;

    use super::UnreadableEvent;

    event_data! {
        pub struct Renamed {
            names: Vec<String>,
        }
    }

    #[derive(Deserialize)]
    struct RenamedV1 {
        name: String,
    }

    impl From<RenamedV1> for Renamed {
        fn from(old: RenamedV1) -> Self {
            Self { names: vec![old.name] }
        }
    }

    events! { Renamed = 2 (1 => RenamedV1), }

    #[test]
    fn an_earlier_version_reads_as_the_latest_and_a_later_one_is_refused() {
        let latest = Event::parse("Renamed", 2, r#"{"names": ["ada"]}"#).unwrap();
        assert_eq!(Event::parse("Renamed", 1, r#"{"name": "ada"}"#).unwrap(), latest);
        assert!(matches!(Event::parse("Renamed", 3, "{}"), Err(UnreadableEvent::Unknown(..))));
    }
}
