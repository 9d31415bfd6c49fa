use super::{Method, event_data};
use crate::{SessionId, Time};

event_data! {
    pub struct SessionStarted {
        pub session_id: SessionId,
        /// The assurance level: 1 for a password, 2 with a second factor.
        pub aal: u8,
        pub methods: Vec<Method>,
        /// How many times all of the user's sessions had been ended before this one began.
        pub epoch: u32,
        pub expires_at: Time,
    }

    /// The session's user confirmed a new second factor.
    pub struct SessionElevated {
        pub session_id: SessionId,
        pub aal: u8,
    }

    /// The user signed out.
    pub struct SessionEnded {
        pub session_id: SessionId,
    }
}
