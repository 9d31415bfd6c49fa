//! Restores, from the log, the tables that appending relies on.

use std::collections::HashMap;

use gatebook_domain::event::Event;
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Entry, Log, Store, StoreError};

impl Store {
    /// Gives every log its head row back, and drops the snapshots, which commands write anew.
    pub async fn reset_derived_state(
        &self,
        connection: &mut PgConnection,
    ) -> Result<(), StoreError> {
        sqlx::raw_sql(
            "INSERT INTO logs
            SELECT tenant, last + 1 FROM data_keys k,
                LATERAL (SELECT max(position) AS last FROM events WHERE tenant = k.tenant) log
            WHERE name = 'tenant' AND last IS NOT NULL
            ON CONFLICT DO NOTHING;
            TRUNCATE snapshots",
        )
        .execute(connection)
        .await?;
        Ok(())
    }
}

impl Log {
    /// Adds the claims that these events made, where they are missing. Safe beside live commands.
    pub async fn restore_claims(
        &self,
        connection: &mut PgConnection,
        entries: &[Entry],
    ) -> Result<(), StoreError> {
        let mut claims: HashMap<Uuid, (Uuid, bool)> = HashMap::new();
        for entry in entries {
            let (Some(stream), Some(personal)) = (entry.stream, &entry.personal) else { continue };
            if matches!(entry.data, Event::UserRegistered(_)) {
                for name in personal.names().iter() {
                    claims.insert(self.keys.identifier_tag(name), (stream, true));
                }
            } else if let (None, Some(name)) = (entry.user_id, &personal.identifier) {
                claims.entry(self.keys.identifier_tag(name)).or_insert((stream, false));
            }
        }
        // Row by row, so that this never holds one claim while it waits for another.
        let missing = sqlx::query_scalar(
            "SELECT tag FROM unnest($2, $3) AS wanted (tag, registered)
            WHERE NOT coalesce((
                SELECT c.registered OR NOT wanted.registered FROM claims c
                WHERE c.tenant = $1 AND c.tag = wanted.tag
            ), false)",
        );
        let (tags, registered): (Vec<_>, Vec<_>) =
            claims.iter().map(|(tag, it)| (*tag, it.1)).unzip();
        let missing = missing.bind(self.tenant.as_str()).bind(tags).bind(registered);
        let missing: Vec<Uuid> = missing.fetch_all(&mut *connection).await?;
        for (tag, (stream, registered)) in
            missing.iter().filter_map(|tag| claims.get_key_value(tag))
        {
            sqlx::query(
                "INSERT INTO claims VALUES ($1, $2, $3, $4)
                ON CONFLICT (tenant, tag) DO UPDATE SET stream = $3, registered = $4
                WHERE $4 AND NOT claims.registered",
            )
            .bind(self.tenant.as_str())
            .bind(tag)
            .bind(stream)
            .bind(registered)
            .execute(&mut *connection)
            .await?;
        }
        Ok(())
    }
}
