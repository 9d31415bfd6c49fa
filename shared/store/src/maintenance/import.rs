//! The names that an import has met. They are kept in a temporary table, so that a file of any size
//! takes the same memory.

use gatebook_domain::Identifier;
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Log, StoreError, bounded};

pub struct SeenNames {
    log: Log,
    connection: PgConnection,
}

#[derive(Clone, Copy, sqlx::FromRow)]
pub struct NameState {
    /// The user who has it.
    pub owner: Option<Uuid>,
    pub was_imported: bool,
    /// The line that it was met on.
    pub line: Option<i64>,
}

impl Log {
    pub async fn seen_names(&self) -> Result<SeenNames, StoreError> {
        let mut connection = self.store.database().connection().await?;
        let create = sqlx::raw_sql(
            "CREATE TEMPORARY TABLE seen_names (tag uuid PRIMARY KEY, line bigint NOT NULL)",
        );
        bounded(create.execute(&mut connection)).await?;
        Ok(SeenNames { log: self.clone(), connection })
    }
}

impl SeenNames {
    /// In the order given.
    pub async fn look_up(&mut self, names: &[&Identifier]) -> Result<Vec<NameState>, StoreError> {
        let query = sqlx::query_as(
            r#"SELECT owner, (SELECT line FROM seen_names r WHERE r.tag = wanted.tag) AS line,
                (SELECT position('"imported":true' IN leaf) > 0 FROM events WHERE tenant = $1 AND stream = owner AND sequence = 1)
                    IS TRUE AS was_imported
            FROM unnest($2) WITH ORDINALITY AS wanted (tag, rank)
            LEFT JOIN LATERAL (SELECT stream AS owner FROM claims c WHERE tenant = $1 AND c.tag = wanted.tag AND registered LIMIT 1) claim ON true
            ORDER BY rank"#,
        );
        let tags: Vec<_> = names.iter().map(|name| self.log.keys.identifier_tag(name)).collect();
        bounded(query.bind(self.log.tenant.as_str()).bind(tags).fetch_all(&mut self.connection))
            .await
    }

    pub async fn add(
        &mut self,
        names: impl Iterator<Item = (&Identifier, i64)>,
    ) -> Result<(), StoreError> {
        let (tags, lines): (Vec<_>, Vec<_>) =
            names.map(|(name, line)| (self.log.keys.identifier_tag(name), line)).unzip();
        let insert = sqlx::query("INSERT INTO seen_names SELECT * FROM unnest($1, $2)")
            .bind(tags)
            .bind(lines);
        bounded(insert.execute(&mut self.connection)).await.map(drop)
    }
}
