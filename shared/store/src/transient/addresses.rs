//! What addresses have done lately, as all nodes see it.

use gatebook_domain::{
    Network, Time,
    screening::address::{AddressRecord, BLOCK_MEMORY},
};
use uuid::Uuid;

use super::kinds::BLOCKED_ADDRESS;
use crate::{Log, Pending, StoreError, bounded};

impl Log {
    pub async fn load_address(
        &self,
        network: Network,
    ) -> Result<Pending<AddressRecord>, StoreError> {
        let id = Uuid::from_bytes(
            *self.keys.own.key.expand("gatebook address record", network.to_string().as_bytes()),
        );
        Ok(self
            .address_by_id(id)
            .await?
            .unwrap_or_else(|| Pending::unsaved(id, AddressRecord::new(network))))
    }

    pub async fn address_by_id(
        &self,
        id: Uuid,
    ) -> Result<Option<Pending<AddressRecord>>, StoreError> {
        self.load_pending(id).await
    }

    /// The automatic blocks in force, the one that ends last first.
    pub async fn blocked_addresses(
        &self,
        now: Time,
        limit: u32,
    ) -> Result<Vec<Pending<AddressRecord>>, StoreError> {
        let query = sqlx::query_as(
            "SELECT id, revision, body FROM pending
             WHERE kind = $2 AND due > $3 AND tenant = $1 ORDER BY due DESC LIMIT $4",
        );
        let query = query
            .bind(self.tenant.as_str())
            .bind(BLOCKED_ADDRESS)
            .bind((now + BLOCK_MEMORY).utc())
            .bind(i64::from(limit));
        let rows: Vec<(Uuid, Uuid, Vec<u8>)> = bounded(query.fetch_all(self.store.pool())).await?;
        rows.into_iter()
            .map(|(id, revision, body)| self.open_pending(id, revision, &body))
            .collect()
    }
}
