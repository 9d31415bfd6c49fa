//! Restores, from the log, the tables that appending relies on.

use std::collections::HashMap;

use gatebook_domain::{State, UserId, event::Event};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Entry, Log, Store, StoreError, Stream, load::stream::snapshot_format};

impl Store {
    /// Gives every log its head row back, and drops the snapshots, which loading writes anew.
    pub async fn reset_derived_state(
        &self,
        connection: &mut PgConnection,
    ) -> Result<(), StoreError> {
        sqlx::raw_sql(
            "INSERT INTO logs
            SELECT tenant, last + 1 FROM data_keys k,
                LATERAL (SELECT max(position) AS last FROM events WHERE tenant = k.tenant) log
            WHERE name = 'tenant' AND last IS NOT NULL
            ON CONFLICT DO NOTHING",
        )
        .execute(&mut *connection)
        .await?;
        // In small steps that wait for no one: every login reads this table, and many write it.
        let mut last = (String::new(), Uuid::nil());
        loop {
            let deleted = sqlx::query_as(
                "WITH deleted AS (
                     DELETE FROM snapshots WHERE ctid = ANY (ARRAY(
                         SELECT ctid FROM snapshots WHERE (tenant, stream) > ($1, $2)
                         ORDER BY tenant, stream LIMIT 1000 FOR UPDATE SKIP LOCKED
                     ))
                     RETURNING tenant, stream
                 )
                 SELECT tenant, stream FROM deleted ORDER BY tenant DESC, stream DESC LIMIT 1",
            );
            match deleted.bind(&last.0).bind(last.1).fetch_optional(&mut *connection).await? {
                Some(key) => last = key,
                None => break,
            }
        }
        Ok(())
    }
}

impl Log {
    /// Writes a snapshot that was dropped anew, so that only one load has to replay it all.
    pub(crate) fn repair_snapshot<S: State>(&self, stream: &Stream<S>) -> Result<(), StoreError> {
        let (key, place) = stream.snapshot_seal(self, stream.version);
        let upsert = sqlx::query(
            "INSERT INTO snapshots VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (tenant, stream) DO UPDATE SET sequence = $3, format = $4, body = $5
             WHERE snapshots.sequence <= $3",
        )
        .bind(self.tenant.to_string())
        .bind(stream.id)
        .bind(stream.version)
        .bind(snapshot_format::<S>(stream.trust))
        .bind(key.seal_json(&stream.state, &place)?);
        let pool = self.store.pool().clone();
        tokio::spawn(async move { drop(upsert.execute(&pool).await) });
        Ok(())
    }

    /// Adds what these events wrote beside the log, where it is missing. Safe beside live commands.
    pub async fn repair(
        &self,
        connection: &mut PgConnection,
        entries: &[Entry],
    ) -> Result<(), StoreError> {
        for entry in entries {
            if let Event::EventsWithheld(data) = &entry.data {
                self.mark_withheld(&mut *connection, entry.id.0, &data.positions).await?;
            }
        }
        self.repair_claims(connection, entries).await
    }

    async fn repair_claims(
        &self,
        connection: &mut PgConnection,
        entries: &[Entry],
    ) -> Result<(), StoreError> {
        let mut claims: HashMap<Uuid, (Uuid, bool)> = HashMap::new();
        for entry in entries {
            let (Some(stream), Some(personal)) = (entry.stream, &entry.personal) else { continue };
            if matches!(entry.data, Event::UserRegistered(_) | Event::EmailChanged(_)) {
                for name in personal.names().iter() {
                    claims.insert(self.keys.identifier_tag(name), (stream, true));
                }
            } else if let (None, Some(name)) = (entry.user_id, &personal.identifier)
                && stream != crate::follow::alerts::ALERT_STREAM
            {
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
            if *registered {
                // The user may have given the name up since.
                let account = self.load_user(UserId(*stream)).await?;
                if !account.is_some_and(|it| {
                    it.state.names.iter().any(|name| self.keys.identifier_tag(name) == *tag)
                }) {
                    continue;
                }
            }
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
