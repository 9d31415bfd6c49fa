//! Fills new read models beside the live ones, and switches once they have caught up.

use gatebook_domain::Position;
use gatebook_store::{Store, StoreError};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::{BEHIND, project_batch, tables};

const SCHEMA: &str = "gatebook_rebuild";
pub(crate) const REBUILD_LOCK: i64 = 0x6762_7265_6275_696c;
const SWITCH_TRIES: u32 = 60;

/// Safe beside running nodes. `progress` is told how many events are done. Returns their number.
pub async fn rebuild(
    store: &Store,
    mut progress: impl FnMut(Position),
) -> Result<Position, StoreError> {
    let mut connection = store.database().connection().await?;
    let locked = sqlx::query_scalar("SELECT pg_try_advisory_lock($1)").bind(REBUILD_LOCK);
    if !locked.fetch_one(&mut connection).await? {
        return Err(StoreError::NeedsOperator(
            "another rebuild, or the daily expiry of keys, is running".to_owned(),
        ));
    }
    let home = make_copies(&mut connection).await?;
    store.reset_derived_state(&mut connection).await?;

    let mut done = crate::bulk::fill(store, &mut connection, &mut progress).await?;
    loop {
        let (count, more) = round(store, &mut connection).await?;
        done += count;
        progress(done);
        if !more {
            break;
        }
    }
    run(&mut connection, format!("ANALYZE {}", Vec::from_iter(tables()).join(", "))).await?;
    done += round(store, &mut connection).await?.0;
    switch(&mut connection, &home).await?;
    Ok(done)
}

/// Returns the quoted name of the schema that the live tables are in.
async fn make_copies(connection: &mut PgConnection) -> Result<String, StoreError> {
    let home = sqlx::query_scalar(
        "SELECT relnamespace::regnamespace::text FROM pg_class
        WHERE oid = 'events'::regclass AND pg_has_role(relowner, 'USAGE')",
    );
    let not_owner = || {
        StoreError::NeedsOperator(
            "a rebuild replaces tables, so DATABASE_URL must name their owner".to_owned(),
        )
    };
    let home: String = home.fetch_optional(&mut *connection).await?.ok_or_else(not_owner)?;
    let grants = sqlx::query_scalar(
        "SELECT format('GRANT %s ON %I.%I TO %s;', privilege_type, $1::text, relname, coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'))
        FROM pg_class, aclexplode(relacl) WHERE oid = ANY ($2::text[]::regclass[])",
    );
    let grants: Vec<String> =
        grants.bind(SCHEMA).bind(Vec::from_iter(tables())).fetch_all(&mut *connection).await?;
    let copy =
        |table| format!("CREATE TABLE {SCHEMA}.{table} (LIKE {home}.{table} INCLUDING ALL);");
    let sql = format!(
        "SET statement_timeout = 0;
        DROP SCHEMA IF EXISTS {SCHEMA} CASCADE;
        CREATE SCHEMA {SCHEMA};
        {}
        {}
        SET search_path = {SCHEMA}, {home}",
        tables().map(copy).collect::<String>(),
        grants.concat(),
    );
    run(connection, sql).await?;
    Ok(home)
}

/// One batch for each tenant that is behind: the number of events, and whether more are waiting.
async fn round(
    store: &Store,
    connection: &mut PgConnection,
) -> Result<(Position, bool), StoreError> {
    let mut count = 0;
    let mut more = false;
    for (log, next) in store.follower().behind(&mut *connection, BEHIND).await? {
        let (entries, has_more) = project_batch(connection, &log).await?;
        log.repair(connection, &entries).await?;
        count += entries.last().map_or(0, |last| last.position + 1 - next);
        more |= has_more;
    }
    Ok((count, more))
}

/// The cursors move with the tables, so the live projectors take up whatever came in meanwhile.
/// The short wait for locks keeps queries from queueing behind this.
async fn switch(connection: &mut PgConnection, home: &str) -> Result<(), StoreError> {
    let replace = |table| {
        format!("DROP TABLE {home}.{table}; ALTER TABLE {SCHEMA}.{table} SET SCHEMA {home};")
    };
    let sql = format!(
        "SET LOCAL lock_timeout = '500ms'; {} DROP SCHEMA {SCHEMA}",
        tables().map(replace).collect::<String>()
    );
    for _ in 0..SWITCH_TRIES {
        let mut transaction = connection.begin().await?;
        match run(&mut transaction, sql.clone()).await {
            Ok(()) => return Ok(transaction.commit().await?),
            Err(sqlx::Error::Database(error))
                if matches!(error.code().as_deref(), Some("55P03" | "40P01")) =>
            {
                transaction.rollback().await?;
            }
            Err(error) => return Err(error.into()),
        }
    }
    Err(StoreError::Unavailable(
        "a long query is holding the read models; they are unchanged".to_owned(),
    ))
}

/// The text is made of constants and of what Postgres quoted.
pub(crate) async fn run(connection: &mut PgConnection, sql: String) -> Result<(), sqlx::Error> {
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(connection).await.map(drop)
}
