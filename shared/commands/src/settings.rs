//! Changing a tenant's settings. Every node decides from the logged ones, so each change is an event.

use gatebook_domain::{
    Origin, Refusal, TenantId,
    settings::{Document, Layer},
};

use crate::{Commands, Failure, failure::until_committed};

impl Commands {
    /// Records the layers that a node starts with where they differ, and creates the tenant if it is new.
    pub async fn adopt_layers(
        &self,
        origin: &Origin,
        id: &TenantId,
        layers: &[(Layer, Document)],
    ) -> Result<(), Failure> {
        until_committed(|| async {
            let Some(tenant) = self.tenant(id, crate::Freshness::Current).await? else {
                return match self.create_tenant(origin, id, layers).await {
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
}
