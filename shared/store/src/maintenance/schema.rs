//! Migrating the schema, and granting its use.

use sqlx::{AssertSqlSafe, Connection, migrate::Migrator};

use crate::{Database, StoreError, bounded};

static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations");
const LAST_OF_FORMAT_1: i64 = 3;

/// The statements that let `$1` run a node, unless it could get round them.
/// Default privileges cover the tables of later migrations.
const GRANTS: &str = "
    SELECT CASE WHEN NOT (rolcreaterole OR pg_has_role(r.oid, relowner, 'MEMBER') OR pg_has_role(r.oid, nspowner, 'MEMBER')
        OR pg_has_role(r.oid, (SELECT datdba FROM pg_database WHERE datname = current_database()), 'MEMBER')
        OR pg_has_role(r.oid, 'pg_write_all_data', 'MEMBER') OR pg_has_role(r.oid, 'pg_write_server_files', 'MEMBER')
        OR pg_has_role(r.oid, 'pg_execute_server_program', 'MEMBER'))
    THEN format(
        'GRANT USAGE ON SCHEMA %2$I TO %1$I;
        GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA %2$I TO %1$I;
        ALTER DEFAULT PRIVILEGES IN SCHEMA %2$I GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO %1$I;
        REVOKE UPDATE, DELETE, TRUNCATE, TRIGGER ON events FROM %1$I;
        REVOKE DELETE ON data_keys FROM %1$I;
        REVOKE INSERT, UPDATE, DELETE ON _sqlx_migrations FROM %1$I',
        rolname, nspname
    ) END
    FROM pg_roles r, pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE rolname = $1 AND c.oid = 'events'::regclass";

impl Database {
    /// Safe when several nodes run it at once: they take turns behind an advisory lock.
    pub async fn migrate(&self) -> Result<(), StoreError> {
        let mut connection = self.connection().await?;
        sqlx::raw_sql("SET statement_timeout = 0").execute(&mut connection).await?;
        let failed = |error| {
            StoreError::NeedsOperator(format!(
                "the schema cannot be migrated: {error}; run `gatebook migrate` as its owner"
            ))
        };
        MIGRATIONS.run(&mut connection).await.map_err(failed)?;
        Ok(connection.close().await?)
    }

    async fn last_migration(&self) -> Result<Option<i64>, StoreError> {
        let applied = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations WHERE success");
        match applied.fetch_one(self.pool()).await {
            Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("42P01") => {
                Ok(None)
            }
            applied => Ok(applied?),
        }
    }

    pub(crate) async fn is_format_1(&self) -> Result<bool, StoreError> {
        Ok(self.last_migration().await? == Some(LAST_OF_FORMAT_1))
    }

    pub async fn schema_is_current(&self) -> Result<bool, StoreError> {
        let applied = self.last_migration().await?;
        let known = MIGRATIONS.iter().map(|migration| migration.version).max();
        if applied > known {
            let advice = "the database was migrated by a newer Gatebook: upgrade this one";
            return Err(StoreError::NeedsOperator(advice.to_owned()));
        }
        Ok(applied == known)
    }

    pub(crate) async fn require_current_schema(&self) -> Result<(), StoreError> {
        let advice = "the database's schema is not up to date: run `gatebook migrate`";
        self.schema_is_current()
            .await?
            .then_some(())
            .ok_or(StoreError::NeedsOperator(advice.to_owned()))
    }

    /// Lets a role do what a node does, which is to add events and never to change one.
    pub async fn grant_to(&self, role: &str) -> Result<(), StoreError> {
        let refused = |why: &dyn std::fmt::Display| {
            StoreError::NeedsOperator(format!("the role {role:?} {why}"))
        };
        let grants: Option<Option<String>> =
            bounded(sqlx::query_scalar(GRANTS).bind(role).fetch_optional(self.pool())).await?;
        let grants = grants.ok_or_else(|| refused(&"does not exist; make it with CREATE ROLE"))?;
        let grants = grants.ok_or_else(|| refused(&"could change events anyway, as an owner or by its other rights; name a plain role"))?;
        // Postgres has quoted the names.
        let granted = sqlx::raw_sql(AssertSqlSafe(grants)).execute(self.pool()).await;
        granted.map(drop).map_err(|error| refused(&format!("cannot be given its rights: {error}")))
    }
}
