//! The key hierarchy.
//!
//! The master key wraps random data keys: one per tenant, one per user, and one per day for
//! attempts on unknown names. Every other key is derived from a data key with HKDF-SHA-256.

mod cipher;
mod master;
mod rotation;
mod tenant;

use chrono::NaiveDate;
use gatebook_domain::UserId;

pub(crate) use self::{cipher::Key, master::MasterKeyId};
pub use self::{master::MasterKey, tenant::TenantKeys};

/// A data key, under the name that events know it by.
#[derive(Clone)]
pub(crate) struct DataKey {
    pub(crate) name: String,
    pub(crate) key: Key,
}

pub(crate) const TENANT_KEY_NAME: &str = "tenant";

pub(crate) fn user_key_name(user: UserId) -> String {
    format!("user:{user}")
}

pub(crate) fn day_key_name(day: NaiveDate) -> String {
    format!("day:{day}")
}

pub(crate) fn is_day_key(name: &str) -> bool {
    name.starts_with("day:")
}
