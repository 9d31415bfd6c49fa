use crate::{
    Position, Time, UserId,
    event::{Outcome, event_data, is_zero},
    vocabulary::vocabulary,
};

vocabulary! {
    ExportFormat {
        Jsonl = "jsonl",
        Csv = "csv",
        Ocsf = "ocsf",
    }
}

vocabulary! {
    /// What someone was shown.
    View {
        Events = "events",
        Event = "event",
        Users = "users",
        User = "user",
        Lockouts = "lockouts",
        Alerts = "alerts",
        Overview = "overview",
        Backtest = "backtest",
        Addresses = "addresses",
        Staff = "staff",
    }
}

vocabulary! {
    /// What a node found in the database.
    IntegrityFault {
        /// The stored checkpoint is not one that this log's key signed.
        CheckpointForged = "checkpoint_forged",
        /// The log does not extend the last tree that was signed. Signing has stopped.
        HistoryRewritten = "history_rewritten",
        EventMissing = "event_missing",
        /// An event is not what was signed.
        EventChanged = "event_changed",
        /// No node wrote this event at this position. If it is unsigned, signing has stopped.
        EventForged = "event_forged",
        /// No node wrote a row of `table`.
        RowForged = "row_forged",
    }
}

event_data! {
    /// The user's key was deleted, so nothing personal in their events can be read again.
    pub struct UserErased {
        /// The admin's own number for the request.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub reference: Option<String>,
    }

    /// These events name an erased user, and are under a day's key. Their personal fields are not shown.
    pub struct EventsWithheld {
        #[schema(value_type = Vec<i64>)]
        pub positions: Vec<Position>,
    }

    /// A day's key was deleted, and with it what that day's attempts on unknown names said.
    pub struct KeyExpired {
        #[schema(example = "day:2026-11-20")]
        pub key: String,
    }

    /// Every data key is now wrapped by the new master key. It is in the system's log.
    pub struct MasterKeyRotated {
        pub data_keys: u64,
    }

    /// Someone searched for a person or an address, or was shown personal data.
    pub struct HistorySearched {
        pub filter: RecordedFilter,
        pub found: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub view: Option<View>,
        /// If set, the event stands for this many repeats of a read that the same actor made in the five
        /// minutes before. `found` is then their sum.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub repeats: u32,
    }

    /// It is recorded before the first byte is sent.
    pub struct EventsExported {
        pub format: ExportFormat,
        pub filter: RecordedFilter,
    }

    /// It holds no name and no address, so that there is nothing in it to erase. The event at
    /// `first_found` has them.
    #[derive(Default)]
    #[serde(default)]
    pub struct RecordedFilter {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub types: Vec<String>,
        /// The user who was asked for, by id or by name.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub user_id: Option<UserId>,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub by_identifier: bool,
        /// The length of the range's prefix: 32 for one IPv4 address.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub ip_prefix: Option<u8>,
        /// The position of an event that the name or the address led to.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<i64>)]
        pub first_found: Option<Position>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub outcome: Option<Outcome>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub from: Option<Time>,
        /// The first instant that was not included.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub to: Option<Time>,
        /// The past instant at which a user was looked at.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub at: Option<Time>,
    }

    pub struct LogIntegrityFailed {
        pub fault: IntegrityFault,
        /// The first event that is affected, where that is known.
        #[schema(value_type = Option<i64>)]
        pub position: Option<Position>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub table: Option<String>,
    }

    /// It stands in the place of a row that no node wrote. Until a repair, its `time` is that of 1970.
    pub struct EventRejected {
        /// Of the rejected bytes, in base64. Null if there was no row at the position.
        pub leaf_hash: Option<String>,
    }

    /// An operator ran `gatebook integrity repair`.
    pub struct LogRepaired {
        pub events_rejected: u64,
        /// Signed events that had no true MAC, and that the operator vouched for.
        pub events_trusted: u64,
        pub rows_deleted: u64,
    }
}

impl LogIntegrityFailed {
    pub fn of_event(fault: IntegrityFault, position: Option<Position>) -> Self {
        Self { fault, position, table: None }
    }

    pub fn of_row(table: &str) -> Self {
        Self { fault: IntegrityFault::RowForged, position: None, table: Some(table.to_owned()) }
    }
}
