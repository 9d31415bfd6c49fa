//! Events, the state that they add up to, and the decisions that make new ones.
//!
//! Nothing here does I/O, reads a clock or draws a random number, so the same code can decide a
//! live request and replay a past one.

pub mod account;
pub mod alerts;
pub mod backtest;
pub mod event;
pub mod input;
pub mod recent;
pub mod screening;
pub mod settings;
pub mod sign_in;
pub mod stats;
pub mod tenant;
#[cfg(test)]
mod testing;
pub mod times;
mod values;
mod vocabulary;

pub use values::id::{
    AttemptId, DeviceId, EventId, FlowId, KeyId, PasskeyId, Position, RequestId, RuleId, SessionId,
    TenantId, UserId,
};
pub use values::identifier::{Identifier, Names};
pub use values::network::{Network, canonical, parse_address};
pub use values::origin::{Actor, Client, Origin, Role};
pub use values::refusal::Refusal;
pub use values::secret::{Digest, Secret};
pub use values::time::{Seconds, Time};

/// State that is the sum of one stream's events.
pub trait State: Default + serde::Serialize + serde::de::DeserializeOwned {
    /// Raise this when the fields or `apply` change: snapshots of other formats are ignored.
    const SNAPSHOT_FORMAT: i32;

    fn apply(&mut self, fact: &event::Fact, time: Time);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape<S: State>() -> (i32, usize) {
        (S::SNAPSHOT_FORMAT, serde_json::json!(S::default()).as_object().unwrap().len())
    }

    #[test]
    fn a_new_field_of_a_state_comes_with_a_new_snapshot_format() {
        let shapes = [
            shape::<account::Account>(),
            shape::<account::session::Session>(),
            shape::<tenant::Tenant>(),
        ];
        assert_eq!(
            shapes,
            [(2, 25), (1002, 5), (2, 6)],
            "raise SNAPSHOT_FORMAT, then these numbers"
        );
    }
}
