//! Work on the tables that no sign-in waits for: erasure, expiry, imports, rebuilds and migrations.

pub(crate) mod erasure;
pub(crate) mod expiry;
pub(crate) mod import;
pub(crate) mod rebuild;
pub(crate) mod restore;
pub(crate) mod schema;
