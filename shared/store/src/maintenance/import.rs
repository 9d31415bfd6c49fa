//! The names that an import has met. They are kept in a temporary table, so that a file of any size
//! takes the same memory.

use std::collections::HashSet;

use gatebook_domain::{Identifier, event::Event};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Log, StoreError, append::leaf::Leaf, bounded, integrity::select_events};

pub struct SeenNames {
    log: Log,
    connection: PgConnection,
}

#[derive(Clone, Copy)]
pub struct NameState {
    /// The user who has the name.
    pub owner: Option<Uuid>,
    pub was_imported: bool,
    /// The earlier line of the file that has the name.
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
    /// The state of each name, in the order given.
    pub async fn look_up(&mut self, names: &[&Identifier]) -> Result<Vec<NameState>, StoreError> {
        let query = sqlx::query_as(
            "SELECT (SELECT stream FROM claims c WHERE tenant = $1 AND c.tag = wanted.tag AND registered LIMIT 1),
                (SELECT line FROM seen_names s WHERE s.tag = wanted.tag)
            FROM unnest($2) WITH ORDINALITY AS wanted (tag, rank)
            ORDER BY rank",
        );
        let tags: Vec<_> = names.iter().map(|name| self.log.keys.identifier_tag(name)).collect();
        let query = query.bind(self.log.tenant.as_str()).bind(tags);
        let found: Vec<(Option<Uuid>, Option<i64>)> =
            bounded(query.fetch_all(&mut self.connection)).await?;
        let imported =
            self.imported_among(found.iter().filter_map(|(owner, _)| *owner).collect()).await?;
        let state = |(owner, line): (Option<Uuid>, _)| NameState {
            owner,
            was_imported: owner.is_some_and(|it| imported.contains(&it)),
            line,
        };
        Ok(found.into_iter().map(state).collect())
    }

    /// The users whose first event says that they came by an import.
    async fn imported_among(&mut self, users: Vec<Uuid>) -> Result<HashSet<Uuid>, StoreError> {
        let mut imported = HashSet::new();
        if users.is_empty() {
            return Ok(imported);
        }
        let query = select_events!("WHERE tenant = $1 AND stream = ANY ($2) AND sequence = 1");
        let query = query.bind(self.log.tenant.as_str()).bind(users).persistent(false);
        for first in self.log.fetch_events(&mut self.connection, query).await? {
            if first.is_authentic
                && matches!(Leaf::parse(&first.leaf)?.event()?, Event::UserRegistered(it) if it.imported)
            {
                imported.extend(first.stream);
            }
        }
        Ok(imported)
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
