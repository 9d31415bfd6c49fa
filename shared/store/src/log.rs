use std::sync::Arc;

use gatebook_domain::{TenantId, Time};

use crate::{
    Store, StoreError, TenantKeys, bounded,
    keys::{DataKey, Key, TENANT_KEY_NAME, day_key_name},
    load::stream::TENANT_STREAM,
};

/// One tenant's log.
#[derive(Clone)]
pub struct Log {
    pub(crate) store: Store,
    pub(crate) tenant: TenantId,
    pub(crate) keys: Arc<TenantKeys>,
    pub(crate) is_on_replica: bool,
}

impl Store {
    /// For a name that anyone may have made up. One that is no tenant's costs only a batched lookup.
    pub async fn log(&self, tenant: &TenantId) -> Result<Option<Log>, StoreError> {
        let is_known = self.0.tenant_keys.read().contains_key(tenant);
        if is_known || self.version_of(tenant, TENANT_STREAM).await? > 0 {
            self.log_with_key(tenant).await
        } else {
            Ok(None)
        }
    }

    async fn log_with_key(&self, tenant: &TenantId) -> Result<Option<Log>, StoreError> {
        let cached = self.0.tenant_keys.read().get(tenant).cloned();
        let keys = match cached {
            Some(keys) => keys,
            None => {
                let Some(key) = self.data_key(tenant, TENANT_KEY_NAME).await? else {
                    return Ok(None);
                };
                let mut known = self.0.tenant_keys.write();
                Arc::clone(known.entry(tenant.clone()).or_insert(Arc::new(TenantKeys::new(key))))
            }
        };
        Ok(Some(Log { store: self.clone(), tenant: tenant.clone(), keys, is_on_replica: false }))
    }

    /// The log of a tenant that is known to have events.
    pub async fn existing_log(&self, tenant: &TenantId) -> Result<Log, StoreError> {
        let missing = || StoreError::damaged(format!("the key of tenant {tenant} is missing"));
        self.log_with_key(tenant).await?.ok_or_else(missing)
    }

    /// Makes the tenant's key if there is none. The tenant exists once its first event does.
    pub async fn create_log(&self, tenant: &TenantId) -> Result<Log, StoreError> {
        self.ensure_data_key(tenant, TENANT_KEY_NAME).await?;
        self.existing_log(tenant).await
    }

    /// Every tenant that has a log, the system's included.
    pub async fn tenants(&self) -> Result<Vec<TenantId>, StoreError> {
        let names = sqlx::query_scalar("SELECT tenant FROM logs ORDER BY tenant");
        let names: Vec<String> = bounded(names.fetch_all(self.pool())).await?;
        names.iter().map(|name| tenant_named(name)).collect()
    }

    async fn data_key(&self, tenant: &TenantId, name: &str) -> Result<Option<DataKey>, StoreError> {
        let query = sqlx::query_scalar(
            "SELECT wrapped FROM data_keys WHERE tenant = $1 AND name = $2 AND wrapped IS NOT NULL",
        );
        let query = query.bind(tenant.to_string()).bind(name.to_owned());
        let wrapped: Option<Vec<u8>> =
            self.promptly(|pool| async move { query.fetch_optional(&pool).await }).await?;
        wrapped
            .map(|wrapped| self.0.master_key.unwrap(tenant, name.to_owned(), &wrapped))
            .transpose()
    }

    /// When nodes race to make a key, all end up with the winner's.
    async fn ensure_data_key(&self, tenant: &TenantId, name: &str) -> Result<DataKey, StoreError> {
        if let Some(key) = self.data_key(tenant, name).await? {
            return Ok(key);
        }
        self.learn_master_key().await?;
        let candidate = DataKey { name: name.to_owned(), key: Key::random() };
        let insert = sqlx::query(
            "INSERT INTO data_keys SELECT $1, $2, $3 WHERE substring($3 FOR 8) = current_master_key()
             ON CONFLICT DO NOTHING",
        );
        let insert =
            insert.bind(tenant.as_str()).bind(name).bind(self.wrap_key(tenant, &candidate)?);
        self.promptly(|pool| async move { insert.execute(&pool).await }).await?;
        let vanished =
            || StoreError::Unavailable(format!("the key {tenant}/{name} could not be made"));
        self.data_key(tenant, name).await?.ok_or_else(vanished)
    }

    pub(crate) fn wrap_key(&self, tenant: &TenantId, key: &DataKey) -> Result<Vec<u8>, StoreError> {
        self.0.master_key.wrap(*self.0.wrapping.read(), tenant, key)
    }
}

impl Log {
    pub fn tenant(&self) -> &TenantId {
        &self.tenant
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn keys(&self) -> &TenantKeys {
        &self.keys
    }

    pub(crate) async fn day_key(&self, now: Time) -> Result<DataKey, StoreError> {
        let name = day_key_name(now.utc().date_naive());
        if let Some(key) = self.keys.day.read().as_ref().filter(|key| key.name == name) {
            return Ok(key.clone());
        }
        let key = self.store.ensure_data_key(&self.tenant, &name).await?;
        *self.keys.day.write() = Some(key.clone());
        Ok(key)
    }

    pub(crate) fn unwrap_key(&self, name: String, wrapped: &[u8]) -> Result<DataKey, StoreError> {
        self.store.0.master_key.unwrap(&self.tenant, name, wrapped).map_err(|error| match error {
            StoreError::Damaged(_) => self.forged_row("data_keys"),
            other => other,
        })
    }
}

pub(crate) fn tenant_named(name: &str) -> Result<TenantId, StoreError> {
    name.parse().map_err(|rule| StoreError::damaged(format!("a tenant's name {rule}")))
}
