//! API keys: checking, issuing and revoking.

use std::sync::Arc;

use gatebook_context::{Freshness, TenantView};
use gatebook_credentials::token;
use gatebook_domain::{
    Actor, KeyId, Refusal, Role, Secret, TenantId,
    tenant::{
        ApiKey,
        permissions::{ManageKeys, Permission},
    },
};
use uuid::Uuid;

use crate::{Commands, Failure, Permitted, admin::tenants};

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
        if self.role.permits(Permission::ManageTenants) || self.home.log.tenant() == tenant {
            return Ok(());
        }
        Err(Refusal::Forbidden("This key belongs to another tenant."))
    }

    /// Lets a route refuse before it reads a request's body. [`Call::permit`] is what the use cases rely on.
    pub fn require(&self, permission: Permission) -> Result<(), Refusal> {
        if self.role.permits(permission) { Ok(()) } else { Err(permission.refusal_of_key()) }
    }
}

pub async fn check(
    commands: &Commands,
    key: &Secret,
    freshness: Freshness,
) -> Result<KeyHolder, Failure> {
    const INVALID: Refusal =
        Refusal::Unauthenticated("The key in X-Api-Key is not valid. It may have been revoked.");
    let tenant = token::claimed_tenant(key).ok_or(INVALID)?;
    let home =
        commands.tenant(&tenant, freshness).await?.filter(|it| !it.is_partial).ok_or(INVALID)?;
    let &ApiKey { id, role, .. } = home.state().key(token::digest(key)).ok_or(INVALID)?;
    if (role == Role::Operator) != tenant.is_system() {
        return Err(INVALID.into());
    }
    Ok(KeyHolder { id, role, home })
}

pub async fn create(
    call: &Permitted<ManageKeys>,
    role: Role,
    name: &str,
) -> Result<IssuedKey, Failure> {
    let tenant = call.log().tenant();
    let id = Uuid::new_v4();
    let random = token::new_api_key(tenant);
    let key_of = |id| {
        call.idempotency
            .secret_of(call.log(), id)
            .map_or(random.clone(), |it| token::api_key_from(tenant, &it))
    };
    let issued = (KeyId(id), token::digest(&key_of(id)));
    let (id, after) = tenants::record_once(call, id, |state| {
        state.create_key(tenant, issued, role, name).map(Some)
    })
    .await?;
    let key = key_of(id);
    let details = after.state().key(token::digest(&key)).cloned();
    Ok(IssuedKey { details: details.ok_or(Refusal::NotFound("key"))?, key })
}

pub fn list(call: &Permitted<ManageKeys>) -> &[ApiKey] {
    &call.tenant().state().keys
}

pub async fn revoke(call: &Permitted<ManageKeys>, id: KeyId) -> Result<(), Failure> {
    tenants::record(call, |state| state.revoke_key(id).map(Some)).await.map(drop)
}
