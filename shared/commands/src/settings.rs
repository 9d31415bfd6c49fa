//! Changing a tenant's settings. Every node decides from the logged ones, so each change is an event.

use std::sync::Arc;

use gatebook_domain::{
    Actor, Origin, Refusal, Role, TenantId,
    settings::{Document, Layer, Patch},
};

use crate::{Call, Commands, Failure, TenantView, failure::until_committed};

impl Commands {
    /// Records the layers that a node starts with where they differ, and creates the tenant if it is new.
    pub async fn adopt_layers(
        &self,
        origin: &Origin,
        id: &TenantId,
        layers: &[(Layer, Document)],
    ) -> Result<(), Failure> {
        self.require_real_keys(layers.iter().map(|(_, document)| document))?;
        until_committed(|| async {
            let Some(tenant) = self.tenant(id, crate::Freshness::Current).await? else {
                return match self.create_tenant(origin, id, layers, &Default::default()).await {
                    Err(Failure::Refused(Refusal::TenantExists)) => Err(Failure::Conflict),
                    created => created.map(drop),
                };
            };
            let facts = tenant.state().layers.replace(layers).map_err(Refusal::InvalidSettings)?;
            if facts.is_empty() {
                return Ok(());
            }
            let mut stream = tenant.stream.clone();
            let mut change = tenant.log.change(origin, self.now()).await?;
            for fact in facts {
                change.record_tenant(&mut stream, fact)?;
            }
            change.commit().await?;
            self.remember(&tenant.log, stream).map(drop)
        })
        .await
    }

    pub fn require_real_keys<'a>(
        &self,
        written: impl IntoIterator<Item = &'a Document>,
    ) -> Result<(), Refusal> {
        let faults: Vec<_> = written.into_iter().flat_map(Document::public_test_keys).collect();
        if faults.is_empty() || self.providers().allows_test_keys() {
            Ok(())
        } else {
            Err(Refusal::InvalidSettings(faults))
        }
    }
}

impl Call {
    /// In force on this node when it returns, and on every other within a second.
    pub async fn patch_settings(
        &self,
        config: &Document,
        reason: Option<&str>,
    ) -> Result<Arc<TenantView>, Failure> {
        if self.log().tenant().is_system() {
            return Err(Refusal::NotFound("tenant").into());
        }
        self.commands.require_real_keys([config])?;
        let by = match self.origin.actor {
            Actor::Key { role, .. } => role,
            _ => Role::Admin,
        };
        self.change_tenant(|state| state.layers.patch(&Patch { config, reason, by })).await
    }
}
