//! The small types that all other modules use. The crate's root exports them.

pub(crate) mod id;
pub(crate) mod identifier;
pub(crate) mod network;
pub(crate) mod origin;
pub(crate) mod refusal;
pub(crate) mod secret;
pub(crate) mod time;
