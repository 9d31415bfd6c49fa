//! Which master key wraps new data keys, and moving every data key to a new one.

use sqlx::Connection;

use super::MasterKeyId;
use crate::{Store, StoreError, bounded, log::tenant_named};

const BATCH: i64 = 1000;

fn overtaken() -> StoreError {
    StoreError::NeedsOperator("another rotation has begun; let it finish".to_owned())
}

impl Store {
    /// Fails unless this node holds every master key that a data key may be wrapped by.
    pub(crate) async fn learn_master_key(&self) -> Result<(), StoreError> {
        let first_start = sqlx::query(
            "INSERT INTO master_keys
             SELECT coalesce((SELECT substring(wrapped FOR 8) FROM data_keys WHERE wrapped IS NOT NULL LIMIT 1), $1), true
             WHERE NOT EXISTS (SELECT FROM master_keys)
             ON CONFLICT DO NOTHING",
        );
        let first_start = first_start.bind(self.0.master_key.newest());
        self.promptly(|pool| async move { first_start.execute(&pool).await }).await?;
        let in_use = sqlx::query_scalar("SELECT id FROM master_keys ORDER BY is_current DESC");
        let in_use: Vec<MasterKeyId> =
            self.promptly(|pool| async move { in_use.fetch_all(&pool).await }).await?;
        match in_use.as_slice() {
            [current, ..] if in_use.iter().all(|id| self.0.master_key.holds(id)) => {
                *self.0.wrapping.write() = *current;
                Ok(())
            }
            [_, _, ..] => Err(StoreError::UnfinishedRotation),
            _ => Err(StoreError::WrongMasterKey),
        }
    }

    /// Makes the first key of the list the current one. From then on the database refuses a data
    /// key that is wrapped by another. False if it is the only one in use already.
    pub async fn begin_rotation(&self) -> Result<bool, StoreError> {
        let mut connection = self.database().connection().await?;
        let mut transaction = connection.begin().await?;
        sqlx::raw_sql(
            "SELECT pg_advisory_xact_lock(hashtext('gatebook master key'));
             UPDATE master_keys SET is_current = false",
        )
        .execute(&mut *transaction)
        .await?;
        let has_others = sqlx::query_scalar(
            "INSERT INTO master_keys VALUES ($1, true) ON CONFLICT (id) DO UPDATE SET is_current = true
             RETURNING EXISTS (SELECT FROM master_keys WHERE id <> $1)",
        );
        let has_others =
            has_others.bind(self.0.master_key.newest()).fetch_one(&mut *transaction).await?;
        transaction.commit().await?;
        self.learn_master_key().await.map(|()| has_others)
    }

    /// Wraps every data key anew. It is safe beside running nodes and safe to run again. Returns the
    /// number of keys that it changed.
    pub async fn rewrap_keys(&self, mut progress: impl FnMut(u64)) -> Result<u64, StoreError> {
        let (newest, mut last, mut done) = (self.0.master_key.newest(), Default::default(), 0);
        while let Some((count, reached)) = self.rewrap_batch(newest, last).await? {
            (done, last) = (done + count, reached);
            progress(done);
        }
        let current = sqlx::query_scalar("SELECT id FROM master_keys WHERE is_current");
        let current: MasterKeyId = bounded(current.fetch_one(self.pool())).await?;
        (current == newest).then_some(done).ok_or_else(overtaken)
    }

    /// Forgets the old master keys, once every data key has been wrapped anew.
    pub async fn finish_rotation(&self) -> Result<(), StoreError> {
        let forget = sqlx::query_scalar(
            "WITH still AS (SELECT EXISTS (SELECT FROM master_keys WHERE id = $1 AND is_current) AS is_ours),
             forgotten AS (DELETE FROM master_keys USING still WHERE is_ours AND id <> $1)
             SELECT is_ours FROM still",
        );
        if bounded(forget.bind(self.0.master_key.newest()).fetch_one(self.pool())).await? {
            Ok(())
        } else {
            Err(overtaken())
        }
    }

    async fn rewrap_batch(
        &self,
        newest: MasterKeyId,
        after: (String, String),
    ) -> Result<Option<(u64, (String, String))>, StoreError> {
        let query = sqlx::query_as(
            "SELECT tenant, name, wrapped FROM data_keys
             WHERE (tenant, name) > ($1, $2) ORDER BY tenant, name LIMIT $3",
        );
        let rows: Vec<(String, String, Option<Vec<u8>>)> =
            bounded(query.bind(after.0).bind(after.1).bind(BATCH).fetch_all(self.pool())).await?;
        let (mut tenants, mut names, mut rewrapped) = (Vec::new(), Vec::new(), Vec::new());
        for (tenant, name, wrapped) in &rows {
            let Some(wrapped) = wrapped.as_ref().filter(|it| !it.starts_with(&newest)) else {
                continue;
            };
            rewrapped.push(self.0.master_key.rewrap(
                newest,
                &tenant_named(tenant)?,
                name,
                wrapped,
            )?);
            tenants.push(tenant);
            names.push(name);
        }
        // A key that was deleted meanwhile stays deleted.
        let update = sqlx::query(
            "UPDATE data_keys d SET wrapped = n.wrapped FROM unnest($1, $2, $3) AS n (tenant, name, wrapped)
             WHERE d.tenant = n.tenant AND d.name = n.name AND d.wrapped IS NOT NULL
                 AND (SELECT current_master_key()) = $4",
        );
        let update = update.bind(tenants).bind(names).bind(rewrapped).bind(newest);
        let count = bounded(update.execute(self.pool())).await?.rows_affected();
        Ok(rows.into_iter().next_back().map(|(tenant, name, _)| (count, (tenant, name))))
    }
}
