use super::{Method, event_data, is_zero};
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
        /// It began on the sign-in pages, and its token went into a cookie.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub in_browser: bool,
    }

    /// The session's user confirmed a new second factor.
    pub struct SessionElevated {
        pub session_id: SessionId,
        /// Which of the session's tokens: left out for the sign-in's own, and 1, 2... for those handed over.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub token_number: u32,
        pub aal: u8,
    }

    /// The user finished a `reauth` flow, so the session counts as a recent sign-in.
    pub struct SessionReauthenticated {
        pub session_id: SessionId,
        /// Which of the session's tokens: left out for the sign-in's own, and 1, 2... for those handed over.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub token_number: u32,
        pub aal: u8,
        pub methods: Vec<Method>,
    }

    /// An application's backend exchanged a one-time code for this session, which began on the pages.
    /// It got a token of its own, at the level of the token that asked.
    pub struct SessionHandedOver {
        pub session_id: SessionId,
        /// Which of the session's tokens: left out for the sign-in's own, and 1, 2... for those handed over.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub token_number: u32,
    }

    /// A token of the session gave way to a new one.
    pub struct SessionTokenReplaced {
        pub session_id: SessionId,
        /// Which of the session's tokens: left out for the sign-in's own, and 1, 2... for those handed over.
        #[serde(default, skip_serializing_if = "is_zero")]
        pub token_number: u32,
        /// The session's other tokens ended too.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub ends_other_tokens: bool,
    }

    /// The user signed out, or ended it from another session.
    pub struct SessionEnded {
        pub session_id: SessionId,
    }
}
