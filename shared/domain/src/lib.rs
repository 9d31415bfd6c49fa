//! Events, the state that they add up to, and the decisions that make new ones.
//!
//! Nothing here does I/O, reads a clock or draws a random number, so the same code can decide a
//! live request and replay a past one.

pub mod account;
pub mod address;
pub mod address_rules;
pub mod administration;
pub mod alerts;
pub mod attempt;
pub mod backtest;
pub mod captcha;
pub mod device;
pub mod event;
pub mod factors;
pub mod flow;
pub mod habits;
mod id;
mod identifier;
pub mod import;
pub mod input;
pub mod lockout;
pub mod mail;
mod network;
mod origin;
pub mod passkey;
pub mod password;
pub mod provider_health;
pub mod rate_limit;
pub mod recent;
mod refusal;
pub mod risk;
pub mod screening;
mod secret;
pub mod session;
pub mod settings;
pub mod staff;
pub mod stats;
pub mod tenant;
#[cfg(test)]
mod testing;
mod time;
mod vocabulary;

pub use id::{
    AttemptId, DeviceId, EventId, FlowId, KeyId, PasskeyId, Position, RequestId, RuleId, SessionId,
    TenantId, UserId,
};
pub use identifier::{Identifier, Names};
pub use network::{Network, canonical, parse_address};
pub use origin::{Actor, Client, Origin, Role};
pub use refusal::Refusal;
pub use secret::{Digest, Secret};
pub use time::{Seconds, Time};

/// State that is the sum of one stream's events.
pub trait State: Default + serde::Serialize + serde::de::DeserializeOwned {
    /// Raise this when the fields or `apply` change: snapshots of other formats are ignored.
    const SNAPSHOT_FORMAT: i32;

    fn apply(&mut self, fact: &event::Fact, time: Time);
}
