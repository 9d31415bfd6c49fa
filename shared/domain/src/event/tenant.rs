use super::event_data;
use crate::{
    KeyId, Position, Role, TenantId, UserId,
    settings::{Layer, SettingChange},
};

event_data! {
    /// The first event of every log.
    pub struct TenantCreated {}

    /// One layer of the settings was replaced.
    pub struct SettingsChanged {
        pub layer: Layer,
        pub changes: Vec<SettingChange>,
    }

    /// The database was restored from a backup, and lost the events after it. Their positions are used again.
    pub struct LogRestored {
        /// From here on, it ends the origin of checkpoints and the `source` of messages.
        pub generation: String,
        /// The events that the backup held.
        #[schema(value_type = i64)]
        pub kept: Position,
    }

    pub struct ApiKeyCreated {
        pub key_id: KeyId,
        pub role: Role,
    }

    /// A user of the staff tenant may use the console here. It replaces their earlier grant.
    pub struct StaffGranted {
        pub staff_tenant: TenantId,
        pub staff_id: UserId,
        pub role: Role,
        /// How often their second factors had been reset. One more suspends the grant.
        pub mfa_resets: u32,
    }

    pub struct StaffRevoked {
        pub staff_id: UserId,
    }

    pub struct ApiKeyRevoked {
        pub key_id: KeyId,
    }
}
