//! What acknowledging a restore needs of the tables.

use gatebook_domain::{UserId, account::mail::Mail, sign_in::flow::Flow};

use crate::{Confirmation, Log, StoreError, Ticket, Transient, bounded, transient::outbox};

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

    /// What works once may have been used in the events that were lost, and its mail sent.
    pub async fn forget_unfinished(&self) -> Result<(), StoreError> {
        let delete = sqlx::query("DELETE FROM pending WHERE tenant = $1 AND kind = ANY ($2)");
        let delete = delete.bind(self.tenant.as_str()).bind([
            Flow::KIND,
            Confirmation::KIND,
            Ticket::KIND,
            Mail::KIND,
            outbox::CODE,
        ]);
        bounded(delete.execute(self.store.pool())).await.map(drop)
    }
}
