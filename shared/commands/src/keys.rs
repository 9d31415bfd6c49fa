//! API keys: checking, issuing and revoking.

use std::sync::Arc;

use gatebook_credentials::token;
use gatebook_domain::{
    Actor, KeyId, Refusal, Role, Secret, TenantId,
    event::Fact,
    tenant::{ApiKey, Tenant},
};
use uuid::Uuid;

use crate::{Call, Commands, Failure, Freshness, TenantView, failure::until_committed};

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
    pub async fn check_key(&self, key: &Secret) -> Result<KeyHolder, Failure> {
        const INVALID: Refusal = Refusal::Unauthenticated(
            "The key in X-Api-Key is not valid. It may have been revoked.",
        );
        let tenant = token::claimed_tenant(key).ok_or(INVALID)?;
        let home = self.tenant(&tenant, Freshness::Current).await?.ok_or(INVALID)?;
        let &ApiKey { id, role, .. } = home.state().key(token::digest(key)).ok_or(INVALID)?;
        Ok(KeyHolder { id, role, home })
    }
}

impl Call {
    pub async fn create_key(&self, role: Role, name: &str) -> Result<IssuedKey, Failure> {
        let tenant = self.log().tenant();
        let (id, key) = (KeyId(Uuid::new_v4()), token::new_api_key(tenant));
        let digest = token::digest(&key);
        let after = self
            .change_tenant(|state| state.create_key(tenant, (id, digest), role, name).map(Some));
        let details = after.await?.state().key(digest).cloned();
        Ok(IssuedKey { details: details.ok_or(Refusal::NotFound("key"))?, key })
    }

    pub async fn revoke_key(&self, id: KeyId) -> Result<(), Failure> {
        self.change_tenant(|state| state.revoke_key(id).map(Some)).await.map(drop)
    }

    pub(crate) async fn change_tenant(
        &self,
        decide: impl Fn(&Tenant) -> Result<Option<Fact>, Refusal>,
    ) -> Result<Arc<TenantView>, Failure> {
        until_committed(|| async {
            let mut stream = self.log().load_tenant().await?;
            if let Some(fact) = decide(stream.state())? {
                let mut change = self.change().await?;
                change.record_tenant(&mut stream, fact)?;
                change.commit().await?;
            }
            self.commands.remember(self.log(), stream)
        })
        .await
    }
}
