use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

/// An event's place in its tenant's log: 0, 1, 2... in commit order.
pub type Position = i64;

macro_rules! uuid_ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize, ToSchema)]
        #[serde(transparent)]
        pub struct $name(pub Uuid);

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    )*};
}

uuid_ids!(
    AttemptId, DeviceId, EventId, FlowId, KeyId, PasskeyId, RequestId, RuleId, SessionId, UserId
);

/// A tenant's name. It appears in URLs and routing keys, hence the narrow alphabet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, ToSchema)]
#[schema(value_type = String, pattern = "^([a-z0-9][a-z0-9_-]{0,62}|_system)$", example = "default")]
pub struct TenantId(Arc<str>);

impl TenantId {
    const SYSTEM: &str = "_system";

    /// The log of what belongs to no tenant: operator keys. It has no users.
    pub fn system() -> Self {
        Self(Self::SYSTEM.into())
    }

    /// The usual name of the tenant that staff sign in to.
    pub fn staff() -> Self {
        Self("staff".into())
    }

    pub fn is_system(&self) -> bool {
        self.as_str() == Self::SYSTEM
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for TenantId {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
        let valid = name.len() <= 63
            && name.starts_with(plain)
            && name.chars().all(|c| plain(c) || c == '-' || c == '_');
        if valid || name == Self::SYSTEM {
            Ok(Self(name.into()))
        } else {
            Err("must be 1 to 63 of a-z, 0-9, `-` and `_`, starting with a letter or digit")
        }
    }
}

crate::input::serde_as_text!(TenantId);

impl fmt::Display for TenantId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tenant_name_cannot_hold_routing_or_path_syntax() {
        for name in ["", "a.b", "a/b", "#", "*", "Acme", "_x", "-x", &"a".repeat(64)] {
            assert!(name.parse::<TenantId>().is_err(), "{name}");
        }
        assert!("acme-2_eu".parse::<TenantId>().is_ok());
    }
}
