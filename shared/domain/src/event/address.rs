use super::{RefusalCause, event_data};
use crate::{RuleId, Time};

event_data! {
    /// The address or range is in `personal.ip_address`, as in every event about a block or the allow list.
    pub struct IpBlocked {
        pub automatic: bool,
        /// Null for an automatic block.
        pub rule_id: Option<RuleId>,
        pub expires_at: Option<Time>,
    }

    pub struct IpUnblocked {
        /// Null for an automatic block.
        pub rule_id: Option<RuleId>,
    }

    pub struct IpAllowlisted {
        pub rule_id: RuleId,
        pub expires_at: Option<Time>,
    }

    /// It was taken off the allow list.
    pub struct IpUnallowlisted {
        pub rule_id: RuleId,
    }

    /// A request outside any flow, such as a session check, was refused for its address.
    pub struct RequestRefused {
        pub cause: RefusalCause,
    }

    /// Stands for refusals of one address that were too many to record one by one.
    pub struct RefusalsCounted {
        pub cause: RefusalCause,
        pub count: u32,
        /// Whether each would have been a `LoginAttempted`.
        pub are_attempts: bool,
        /// When the first of them came.
        pub since: Time,
    }
}
