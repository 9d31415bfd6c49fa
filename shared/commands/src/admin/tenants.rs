//! Creating tenants, and recording events in a tenant's own stream.

use std::sync::Arc;

use gatebook_context::TenantView;
use gatebook_domain::{
    Origin, Refusal, TenantId,
    event::{Fact, TenantCreated},
    settings::{Document, Layer},
    tenant::{Tenant, permissions::ManageTenants},
};
use uuid::Uuid;

use crate::{
    Call, Commands, Failure, Idempotency, Permitted, admin::settings, failure::until_committed,
};

/// Writes nothing unless the settings can work.
pub(super) async fn create_with_layers(
    commands: &Commands,
    origin: &Origin,
    id: &TenantId,
    layers: &[(Layer, Document)],
    idempotency: &Idempotency,
) -> Result<Arc<TenantView>, Failure> {
    settings::require_real_keys(commands, layers.iter().map(|(_, document)| document))?;
    let facts = Tenant::default().layers.replace(layers).map_err(Refusal::InvalidSettings)?;
    let log = commands.store().create_log(id).await?;
    until_committed(|| async {
        let mut stream = log.load_tenant().await?;
        if stream.state().created_at.is_some() {
            idempotency.made(&log).await?.ok_or(Refusal::TenantExists)?;
            return Ok(commands.remember_tenant(&log, stream)?);
        }
        let mut change = log.change(origin, commands.now()).await?;
        for fact in [TenantCreated {}.into()].into_iter().chain(facts.iter().cloned()) {
            change.record_tenant(&mut stream, fact)?;
        }
        idempotency.keep(&log, &mut change, Uuid::nil())?;
        change.commit().await?;
        Ok(commands.remember_tenant(&log, stream)?)
    })
    .await
}

pub async fn create(
    call: &Permitted<ManageTenants>,
    id: &TenantId,
    layers: &[(Layer, Document)],
) -> Result<(), Failure> {
    if id.is_system() {
        return Err(Refusal::invalid("name", "is reserved").into());
    }
    create_with_layers(&call.commands, &call.origin, id, layers, &call.idempotency).await.map(drop)
}

pub async fn list(call: &Permitted<ManageTenants>) -> Result<Vec<TenantId>, Failure> {
    Ok(call
        .commands
        .store()
        .tenants()
        .await?
        .into_iter()
        .filter(|name| !name.is_system())
        .collect())
}

pub(crate) async fn record(
    call: &Call,
    decide: impl Fn(&Tenant) -> Result<Option<Fact>, Refusal>,
) -> Result<Arc<TenantView>, Failure> {
    Ok(record_once(call, Uuid::nil(), decide).await?.1)
}

/// Returns `id`, or that of what an earlier request with the same `Idempotency-Key` made.
pub(crate) async fn record_once(
    call: &Call,
    id: Uuid,
    decide: impl Fn(&Tenant) -> Result<Option<Fact>, Refusal>,
) -> Result<(Uuid, Arc<TenantView>), Failure> {
    let log = call.log();
    until_committed(|| async {
        let mut stream = log.load_tenant().await?;
        if let Some(made) = call.idempotency.made(log).await? {
            return Ok((made, call.commands.remember_tenant(log, log.load_tenant().await?)?));
        }
        if let Some(fact) = decide(stream.state())? {
            let mut change = call.change().await?;
            change.record_tenant(&mut stream, fact)?;
            call.idempotency.keep(log, &mut change, id)?;
            change.commit().await?;
        }
        Ok((id, call.commands.remember_tenant(log, stream)?))
    })
    .await
}
