use super::event_data;
use crate::{
    KeyId, Role,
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

    pub struct ApiKeyCreated {
        pub key_id: KeyId,
        pub role: Role,
    }

    pub struct ApiKeyRevoked {
        pub key_id: KeyId,
    }
}
