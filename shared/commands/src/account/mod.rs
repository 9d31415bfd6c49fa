//! What signed-in users do to their own accounts and sessions.

pub mod api_secret;
pub(crate) mod changes;
pub mod devices;
pub mod email;
pub(crate) mod new_password;
pub mod own_history;
pub mod passkeys;
pub mod password;
pub mod second_factors;
pub mod session_tokens;
pub mod sessions;
