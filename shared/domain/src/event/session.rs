use super::{Method, event_data};
use crate::{SessionId, Time};

event_data! {
    pub struct SessionStarted {
        pub session_id: SessionId,
        /// The assurance level: 0 for a guest, 1 for one credential, 2 with a second factor.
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

    /// The user finished a `reauth` flow, so the session counts as a recent sign-in.
    pub struct SessionReauthenticated {
        pub session_id: SessionId,
        pub aal: u8,
        pub methods: Vec<Method>,
    }

    /// An application's backend exchanged a one-time code for this session, which began on the pages.
    pub struct SessionHandedOver {
        pub session_id: SessionId,
    }

    /// The user signed out, or ended it from another session.
    pub struct SessionEnded {
        pub session_id: SessionId,
    }
}
