//! What acknowledging a restore needs of the tables.

use gatebook_domain::UserId;

use crate::{Log, StoreError, bounded, transient::kinds::KINDS};

impl Log {
    /// Some users and guests who have not been erased, in the order of their ids.
    pub async fn users_after(
        &self,
        last: Option<UserId>,
        limit: i64,
    ) -> Result<Vec<UserId>, StoreError> {
        let query = sqlx::query_scalar(
            "SELECT substring(name FROM 6)::uuid FROM data_keys
            WHERE tenant = $1 AND name > 'user:' || coalesce($2::uuid::text, '') AND name < 'user;' AND wrapped IS NOT NULL
            ORDER BY name LIMIT $3",
        );
        let query = query.bind(self.tenant.as_str()).bind(last.map(|user| user.0)).bind(limit);
        Ok(bounded(query.fetch_all(self.store.pool())).await?.into_iter().map(UserId).collect())
    }

    /// Deletes the short-lived rows that do not survive a restore.
    pub async fn forget_unfinished(&self) -> Result<(), StoreError> {
        let delete = sqlx::query("DELETE FROM pending WHERE tenant = $1 AND kind = ANY ($2)");
        let kinds = KINDS.iter().filter(|kind| !kind.survives_restore);
        let labels: Vec<_> = kinds.flat_map(|kind| kind.labels).copied().collect();
        let delete = delete.bind(self.tenant.as_str()).bind(labels);
        bounded(delete.execute(self.store.pool())).await.map(drop)
    }
}
