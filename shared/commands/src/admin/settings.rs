//! Changing a tenant's settings. Every node decides from the logged ones, so each change is an event.

use std::sync::Arc;

use gatebook_context::{Freshness, TenantView};
use gatebook_domain::{
    Origin, Refusal, Role, TenantId,
    settings::{Document, Layer, Patch},
    tenant::permissions::ManageSettings,
};

use crate::{Commands, Failure, Permitted, admin::tenants, failure::until_committed};

/// Records the layers that a node starts with where they differ, and creates the tenant if it is new.
pub async fn adopt_layers(
    commands: &Commands,
    origin: &Origin,
    id: &TenantId,
    layers: &[(Layer, Document)],
) -> Result<(), Failure> {
    require_real_keys(commands, layers.iter().map(|(_, document)| document))?;
    until_committed(|| async {
        let Some(tenant) = commands.tenant(id, Freshness::Current).await? else {
            return match tenants::create_with_layers(
                commands,
                origin,
                id,
                layers,
                &Default::default(),
            )
            .await
            {
                Err(Failure::Refused(Refusal::TenantExists)) => Err(Failure::Conflict),
                created => created.map(drop),
            };
        };
        let facts = tenant.state().layers.replace(layers).map_err(Refusal::InvalidSettings)?;
        if facts.is_empty() {
            return Ok(());
        }
        let mut stream = tenant.stream.clone();
        let mut change = tenant.log.change(origin, commands.now()).await?;
        for fact in facts {
            change.record_tenant(&mut stream, fact)?;
        }
        change.commit().await?;
        Ok(commands.remember_tenant(&tenant.log, stream).map(drop)?)
    })
    .await
}

pub fn require_real_keys<'a>(
    commands: &Commands,
    written: impl IntoIterator<Item = &'a Document>,
) -> Result<(), Refusal> {
    let faults: Vec<_> = written.into_iter().flat_map(Document::public_test_keys).collect();
    if faults.is_empty() || commands.providers().allows_test_keys() {
        Ok(())
    } else {
        Err(Refusal::InvalidSettings(faults))
    }
}

/// The change is in force on this node when this returns, and on every other within a second.
pub async fn patch(
    call: &Permitted<ManageSettings>,
    config: &Document,
    reason: Option<&str>,
) -> Result<Arc<TenantView>, Failure> {
    if call.log().tenant().is_system() {
        return Err(Refusal::NotFound("tenant").into());
    }
    require_real_keys(&call.commands, [config])?;
    let by = call.role.unwrap_or(Role::Admin);
    tenants::record(call, |state| state.layers.patch(&Patch { config, reason, by })).await
}
