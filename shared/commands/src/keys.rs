//! API keys: checking, issuing and revoking.

use std::sync::Arc;

use gatebook_credentials::token;
use gatebook_domain::{Actor, KeyId, Refusal, Role, Secret, TenantId, tenant::ApiKey};
use uuid::Uuid;

use crate::{Call, Commands, Failure, Freshness, TenantView};

/// A caller whose key is valid.
pub struct KeyHolder {
    pub id: KeyId,
    pub role: Role,
    /// The tenant that the key belongs to, as of this request.
    pub home: Arc<TenantView>,
}

pub struct IssuedKey {
    pub details: ApiKey,
    pub key: Secret,
}

impl KeyHolder {
    pub fn actor(&self) -> Actor {
        Actor::Key { id: self.id, role: self.role }
    }

    /// The answer is the same whether or not the other tenant exists.
    pub fn require_reach(&self, tenant: &TenantId) -> Result<(), Refusal> {
        if self.role == Role::Operator || self.home.log.tenant() == tenant {
            return Ok(());
        }
        Err(Refusal::Forbidden("This key belongs to another tenant."))
    }

    pub fn require_role(&self, needed: Role) -> Result<(), Refusal> {
        if self.role.includes(needed) {
            return Ok(());
        }
        Err(Refusal::Forbidden(match needed {
            Role::Operator => "This needs an operator key.",
            Role::Admin => "This needs an admin key.",
            Role::Auditor => "This needs an auditor or admin key.",
            Role::App => "This needs an app or admin key.",
        }))
    }
}

impl Commands {
    pub async fn check_key(
        &self,
        key: &Secret,
        freshness: Freshness,
    ) -> Result<KeyHolder, Failure> {
        const INVALID: Refusal = Refusal::Unauthenticated(
            "The key in X-Api-Key is not valid. It may have been revoked.",
        );
        let tenant = token::claimed_tenant(key).ok_or(INVALID)?;
        let home =
            self.tenant(&tenant, freshness).await?.filter(|it| !it.is_partial).ok_or(INVALID)?;
        let &ApiKey { id, role, .. } = home.state().key(token::digest(key)).ok_or(INVALID)?;
        if (role == Role::Operator) != tenant.is_system() {
            return Err(INVALID.into());
        }
        Ok(KeyHolder { id, role, home })
    }
}

impl Call {
    pub async fn create_key(&self, role: Role, name: &str) -> Result<IssuedKey, Failure> {
        let tenant = self.log().tenant();
        let (id, random) = (Uuid::new_v4(), token::new_api_key(tenant));
        let key_of = |id| {
            self.idempotency
                .secret_of(self.log(), id)
                .map_or(random.clone(), |it| token::api_key_from(tenant, &it))
        };
        let issued = (KeyId(id), token::digest(&key_of(id)));
        let (id, after) = self
            .add_to_tenant(id, |state| state.create_key(tenant, issued, role, name).map(Some))
            .await?;
        let key = key_of(id);
        let details = after.state().key(token::digest(&key)).cloned();
        Ok(IssuedKey { details: details.ok_or(Refusal::NotFound("key"))?, key })
    }

    pub async fn revoke_key(&self, id: KeyId) -> Result<(), Failure> {
        self.change_tenant(|state| state.revoke_key(id).map(Some)).await.map(drop)
    }
}
