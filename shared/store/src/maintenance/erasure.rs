//! What an erasure has to reach beside the key that it deletes.

use std::{
    collections::HashSet,
    ops::{ControlFlow, Range},
};

use gatebook_domain::{
    Actor, Identifier, Origin, Position, Time, UserId, account::Account, event::EventsWithheld,
};
use sqlx::PgExecutor;
use uuid::Uuid;

use crate::{
    Log, Person, StoreError, Stream, bounded,
    keys::user_key_name,
    transient::kinds::{KINDS, Kind},
};

/// An export repeats the event that lists them, so the list is kept short.
const WITHHELD_PER_EVENT: usize = 100;
const BATCH: i64 = 2000;
const SEARCH_STEP: Position = 50_000;
impl Log {
    pub async fn is_erased(&self, user: UserId) -> Result<bool, StoreError> {
        let query = sqlx::query_scalar(
            "SELECT wrapped IS NULL FROM data_keys WHERE tenant = $1 AND name = $2",
        );
        let query = query.bind(self.tenant.as_str()).bind(user_key_name(user));
        Ok(bounded(query.fetch_optional(self.store.pool())).await?.unwrap_or(false))
    }

    /// Every name that the account has had.
    pub async fn names_ever(
        &self,
        account: &Stream<Account>,
    ) -> Result<HashSet<Identifier>, StoreError> {
        let mut names: HashSet<_> = account.state.names.iter().cloned().collect();
        if account.state.has_had_other_names {
            let keep = |_, fact: gatebook_domain::event::Fact, _| {
                names.extend(fact.personal.names().iter().cloned());
                ControlFlow::Continue(())
            };
            self.replay(account, keep).await?;
        }
        Ok(names)
    }

    /// Stops showing the personal fields of these events, which are about the account and under a day's key.
    pub async fn withhold(
        &self,
        account: &Stream<Account>,
        positions: &[Position],
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        for many in positions.chunks(20 * WITHHELD_PER_EVENT) {
            let mut change = self.change(origin, now).await?;
            let mut lists = Vec::new();
            for positions in many.chunks(WITHHELD_PER_EVENT) {
                change
                    .note(Some(account), EventsWithheld { positions: positions.to_vec() }.into())?;
                lists.extend(change.last_event().map(|id| (id, positions)));
            }
            change.commit().await?;
            for (id, positions) in lists {
                self.mark_withheld(self.store.pool(), id, positions).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn mark_withheld(
        &self,
        executor: impl PgExecutor<'_>,
        by: Uuid,
        positions: &[Position],
    ) -> Result<(), StoreError> {
        let insert =
            sqlx::query("INSERT INTO withheld SELECT $1, unnest($2), $3 ON CONFLICT DO NOTHING");
        bounded(insert.bind(self.tenant.as_str()).bind(positions).bind(by).execute(executor))
            .await
            .map(drop)
    }

    /// The events in a range that the user caused and that format 1 stored with no `user_id`.
    pub async fn caused_in_format_1(
        &self,
        user: UserId,
        mut recent: Range<Position>,
    ) -> Result<Vec<Position>, StoreError> {
        if !self.store.is_upgrading() {
            let end = sqlx::query_scalar(
                "SELECT coalesce(max(position) + 1, 0) FROM format_1_macs WHERE tenant = $1",
            );
            let end: Position =
                bounded(end.bind(self.tenant.as_str()).fetch_one(self.store.pool())).await?;
            recent.end = recent.end.min(end);
        }
        let mut found = Vec::new();
        for first in recent.step_by(SEARCH_STEP as usize) {
            let query = sqlx::query_scalar::<_, Position>(
                "SELECT position FROM events
                 WHERE tenant = $1 AND position >= $2 AND position < $3 AND stream IS NULL AND position($4 IN leaf) > 0",
            );
            let actor = format!(
                r#""user_id":null,"actor":{}"#,
                serde_json::to_string(&Actor::User { id: user })?
            );
            let query = query
                .bind(self.tenant.as_str())
                .bind(first)
                .bind(first + SEARCH_STEP)
                .bind(actor.into_bytes());
            found.extend(bounded(query.fetch_all(self.store.pool())).await?);
        }
        Ok(found)
    }

    /// Deletes an erased user's snapshot, and every short-lived row that is about them.
    pub async fn forget(&self, person: &Person) -> Result<(), StoreError> {
        for kind in KINDS {
            if let Some(is_about) = kind.owner {
                self.delete_pending(kind, |json| is_about(json, person)).await?;
            }
        }
        self.delete_snapshot(person.id.0).await
    }

    pub(crate) async fn delete_snapshot(&self, stream: Uuid) -> Result<(), StoreError> {
        let delete = sqlx::query("DELETE FROM snapshots WHERE tenant = $1 AND stream = $2");
        bounded(delete.bind(self.tenant.as_str()).bind(stream).execute(self.store.pool()))
            .await
            .map(drop)
    }

    /// The rows are sealed, so each has to be opened.
    async fn delete_pending(
        &self,
        kind: &Kind,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<(), StoreError> {
        let mut last = Uuid::nil();
        loop {
            let query = sqlx::query_as(
                "SELECT id, body FROM pending WHERE tenant = $1 AND id > $2 AND kind = ANY ($3) ORDER BY id LIMIT $4",
            );
            let query = query.bind(self.tenant.as_str()).bind(last).bind(kind.labels).bind(BATCH);
            let rows: Vec<(Uuid, Vec<u8>)> = bounded(query.fetch_all(self.store.pool())).await?;
            let Some(end) = rows.last() else { return Ok(()) };
            last = end.0;
            for (id, body) in rows {
                if self.pending_key(id).open(&body, kind.name).is_ok_and(|json| is_wanted(&json)) {
                    let delete = sqlx::query("DELETE FROM pending WHERE tenant = $1 AND id = $2");
                    bounded(delete.bind(self.tenant.as_str()).bind(id).execute(self.store.pool()))
                        .await?;
                }
            }
        }
    }
}
