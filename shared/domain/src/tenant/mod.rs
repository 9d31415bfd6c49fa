//! A tenant's own stream: its settings, API keys, address rules and staff.

pub mod address_rules;
pub mod permissions;
pub mod staff;

use serde::{Deserialize, Serialize};

use self::address_rules::AddressRules;
use crate::{
    Digest, KeyId, Position, Refusal, Role, State, TenantId, Time,
    event::{ApiKeyCreated, ApiKeyRevoked, Event, Fact, LogRestored, Personal, Secrets},
    input::free_text,
    settings::Layers,
};

const MAX_KEYS: usize = 1000;
const MAX_KEY_NAME_CHARACTERS: usize = 100;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tenant {
    pub created_at: Option<Time>,
    pub layers: Layers,
    /// The keys that are not revoked, oldest first.
    pub keys: Vec<ApiKey>,
    pub addresses: AddressRules,
    pub staff: crate::tenant::staff::Grants,
    pub restores: Vec<LogRestored>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApiKey {
    pub id: KeyId,
    pub role: Role,
    pub name: String,
    pub created_at: Time,
    digest: Option<Digest>,
}

impl Tenant {
    pub fn key(&self, digest: Digest) -> Option<&ApiKey> {
        self.keys.iter().find(|key| key.digest == Some(digest))
    }

    /// A name for the log as of a position: as it is, or after a restore with the generation's added.
    pub fn name_at(&self, name: &str, position: Position) -> String {
        match self.restores.iter().rfind(|restore| restore.kept <= position) {
            Some(restore) => format!("{name}/{}", restore.generation),
            None => name.to_owned(),
        }
    }

    pub fn create_key(
        &self,
        tenant: &TenantId,
        (key_id, digest): (KeyId, Digest),
        role: Role,
        name: &str,
    ) -> Result<Fact, Refusal> {
        let name = free_text("name", name, MAX_KEY_NAME_CHARACTERS)?;
        match (tenant.is_system(), role == Role::Operator) {
            (false, true) => return Err(Refusal::Forbidden("A tenant cannot hold operator keys.")),
            (true, false) => return Err(Refusal::invalid("role", "must be `operator` here")),
            _ => {}
        }
        if self.keys.len() >= MAX_KEYS {
            return Err(Refusal::Forbidden("A tenant can hold 1000 keys. Revoke one first."));
        }
        Ok(Fact::from(ApiKeyCreated { key_id, role })
            .with_personal(Personal { name: Some(name), ..Personal::default() })
            .with_secrets(Secrets { token: Some(digest), ..Secrets::default() }))
    }

    pub fn revoke_key(&self, key_id: KeyId) -> Result<Fact, Refusal> {
        let key = self.keys.iter().find(|key| key.id == key_id).ok_or(Refusal::NotFound("key"))?;
        if key.role == Role::Operator && self.keys.len() == 1 {
            return Err(Refusal::Forbidden("This is the last operator key. Create another first."));
        }
        Ok(ApiKeyRevoked { key_id }.into())
    }
}

impl State for Tenant {
    const SNAPSHOT_FORMAT: i32 = 2;

    fn apply(&mut self, fact: &Fact, time: Time) {
        self.staff.apply(&fact.event, time);
        match &fact.event {
            Event::TenantCreated(_) => self.created_at = Some(time),
            Event::SettingsChanged(data) => {
                self.layers.set(data.layer, fact.secrets.settings.clone().unwrap_or_default());
            }
            Event::ApiKeyCreated(data) => self.keys.push(ApiKey {
                id: data.key_id,
                role: data.role,
                name: fact.personal.name.clone().unwrap_or_default(),
                created_at: time,
                digest: fact.secrets.token,
            }),
            Event::LogRestored(data) => self.restores.push(data.clone()),
            Event::ApiKeyRevoked(data) => self.keys.retain(|key| key.id != data.key_id),
            _ => self.addresses.apply(fact, time),
        }
    }
}
