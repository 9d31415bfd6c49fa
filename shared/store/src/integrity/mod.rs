//! Telling what a node wrote from what someone else put into the database.
//!
//! Events carry a MAC, and every other row that a decision reads is sealed or is checked against
//! events. A row that fails is never believed, and its finding is reported as an alarm.

mod alarm;
mod format_1;
mod mac;
mod repair;
mod scan;
mod stored_event;
mod upgrade;

pub use self::repair::{Damage, DamageKind, Inspection};
pub(crate) use self::{
    alarm::Findings,
    mac::{EventIdentity, EventMacs, Trust},
    stored_event::{StoredEvent, event_mac, select_events},
    upgrade::FORMAT_2_CONNECTION,
};
