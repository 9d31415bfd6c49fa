//! What admins and operators do to tenants and users.

mod erasure;
mod idempotency;
mod import;
mod keys;
mod settings;
mod staff_tokens;
mod strict;
