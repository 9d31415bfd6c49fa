//! What admins and operators do. A use case that needs a role takes a [`Permitted`](crate::Permitted) call.

pub mod addresses;
pub mod alerts;
pub mod console_sign_in;
pub mod erasure;
pub mod import;
pub mod keys;
pub mod reads;
pub mod restore;
pub mod settings;
pub mod staff;
pub mod tenants;
pub mod unlisted_proxy;
pub mod users;
