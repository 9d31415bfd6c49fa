//! What each role may do. The API and the console both go by this one table.

use crate::{Refusal, Role};

/// A type that stands for one permission, so that a function can ask for it in its signature.
pub trait Needs {
    const PERMISSION: Permission;
}

macro_rules! permissions {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Permission {
            $($(#[$doc])* $name,)*
        }

        $(
            $(#[$doc])*
            pub struct $name;

            impl Needs for $name {
                const PERMISSION: Permission = Permission::$name;
            }
        )*
    };
}

permissions! {
    /// Describe an end user's client, and exchange the code of a sign-in on the pages.
    ActForUsers,
    /// Search, export and prove the history, and see users, alerts, statistics and past settings.
    ReadHistory,
    /// Create, import, unlock, disable and erase users, and reset their second factors.
    ManageUsers,
    /// See and change the blocks and the allow list.
    ManageAddresses,
    /// See, create and revoke API keys, and see the staff.
    ManageKeys,
    /// See and change the settings, apart from URLs.
    ManageSettings,
    AcknowledgeAlerts,
    /// Change the settings that name a server, to which secrets are then sent.
    ChangeUrls,
    /// Grant and revoke roles in the console.
    ManageStaff,
    /// Create and list tenants, reach any of them, and acknowledge a restore.
    ManageTenants,
    ReadMetrics,
}

impl Role {
    /// A new permission is the operator's alone until it is added here.
    pub fn permits(self, permission: Permission) -> bool {
        use Permission as P;
        match self {
            Self::Operator => true,
            Self::Admin => matches!(
                permission,
                P::ActForUsers
                    | P::ReadHistory
                    | P::ManageUsers
                    | P::ManageAddresses
                    | P::ManageKeys
                    | P::ManageSettings
                    | P::AcknowledgeAlerts
            ),
            Self::Auditor => permission == P::ReadHistory,
            Self::App => permission == P::ActForUsers,
        }
    }

    /// Whether a member of staff can be granted this role in the console.
    pub fn is_for_staff(self) -> bool {
        match self {
            Self::Admin | Self::Auditor => true,
            Self::Operator | Self::App => false,
        }
    }
}

impl Permission {
    /// What a key that lacks this permission is told.
    pub fn refusal_of_key(self) -> Refusal {
        Refusal::Forbidden(
            match [Role::App, Role::Auditor, Role::Admin].map(|role| role.permits(self)) {
                [true, ..] => "This needs an app or admin key.",
                [_, true, _] => "This needs an auditor or admin key.",
                [.., true] => "This needs an admin key.",
                _ => "This needs an operator key.",
            },
        )
    }
}
