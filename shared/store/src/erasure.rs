//! What an erasure has to reach beside the key that it deletes.

use std::{collections::HashSet, ops::ControlFlow};

use gatebook_domain::{
    Identifier, Origin, Position, Time, UserId, account::Account, event::EventsWithheld,
    flow::Flow, mail::Mail,
};
use sqlx::PgExecutor;
use uuid::Uuid;

use crate::{Confirmation, Log, StoreError, Stream, Transient, bounded, keys::user_key_name};

/// An export repeats the event that lists them, so the list is kept short.
const WITHHELD_PER_EVENT: usize = 100;
const BATCH: i64 = 2000;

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

    /// Stops showing the events that hold one of these names under a day's key, such as refusals
    /// that were given before any account was looked up.
    pub async fn withhold(
        &self,
        (account, names): (&Stream<Account>, &HashSet<Identifier>),
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        for many in self.strays(names).await?.chunks(20 * WITHHELD_PER_EVENT) {
            let (mut change, mut lists) = (self.change(origin, now).await?, Vec::new());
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

    /// The index answers for what has been projected, and the log itself for the rest.
    async fn strays(&self, names: &HashSet<Identifier>) -> Result<Vec<Position>, StoreError> {
        let tags: Vec<_> = names.iter().map(|name| self.keys.identifier_tag(name)).collect();
        let query = sqlx::query_as(
            "SELECT coalesce((SELECT next FROM projection_cursors WHERE tenant = $1), 0), ARRAY(
                 SELECT position FROM event_index i WHERE tenant = $1 AND identifier = ANY ($2) AND expires
                     AND NOT EXISTS (SELECT FROM withheld w WHERE w.tenant = $1 AND w.position = i.position)
                 ORDER BY position
             )",
        );
        let mut search = self.store.database().for_search().await?;
        let (mut next, mut found): (Position, Vec<Position>) =
            bounded(query.bind(self.tenant.as_str()).bind(tags).fetch_one(&mut *search)).await?;
        drop(search);
        let size = self.size().await?;
        while next < size {
            let entries =
                self.read_from(&mut *self.store.pool().acquire().await?, next, BATCH).await?;
            next += BATCH;
            found.extend(entries.into_iter().filter_map(|entry| {
                let name = entry.personal?.identifier?;
                (entry.expires && names.contains(&name)).then_some(entry.position)
            }));
        }
        Ok(found)
    }

    /// Deletes an erased user's snapshot, and the unfinished flows and unsent mail that name them.
    pub async fn forget(
        &self,
        user: UserId,
        names: &HashSet<Identifier>,
    ) -> Result<(), StoreError> {
        let is_named =
            |name: &Option<Identifier>| name.as_ref().is_some_and(|it| names.contains(it));
        let is_theirs = |flow: &Flow| {
            is_named(&flow.identifier) || flow.subject.as_ref().is_some_and(|it| it.user_id == user)
        };
        self.delete_pending(is_theirs).await?;
        self.delete_pending(|mail: &Mail| is_named(&mail.to)).await?;
        self.delete_pending(|confirmation: &Confirmation| is_named(&confirmation.address)).await?;
        self.delete_snapshot(user.0).await
    }

    pub(crate) async fn delete_snapshot(&self, stream: Uuid) -> Result<(), StoreError> {
        let delete = sqlx::query("DELETE FROM snapshots WHERE tenant = $1 AND stream = $2");
        bounded(delete.bind(self.tenant.as_str()).bind(stream).execute(self.store.pool()))
            .await
            .map(drop)
    }

    /// The rows are sealed, so each has to be opened.
    async fn delete_pending<T: Transient>(
        &self,
        wanted: impl Fn(&T) -> bool,
    ) -> Result<(), StoreError> {
        let mut last = Uuid::nil();
        loop {
            let query = sqlx::query_as(
                "SELECT id, revision, body FROM pending WHERE tenant = $1 AND id > $2 AND kind = $3 ORDER BY id LIMIT $4",
            );
            let query = query.bind(self.tenant.as_str()).bind(last).bind(T::KIND).bind(BATCH);
            let rows: Vec<(Uuid, Uuid, Vec<u8>)> =
                bounded(query.fetch_all(self.store.pool())).await?;
            let Some(end) = rows.last() else { return Ok(()) };
            last = end.0;
            for (id, revision, body) in rows {
                if wanted(&self.open_pending(id, revision, &body)?.value) {
                    let delete = sqlx::query("DELETE FROM pending WHERE tenant = $1 AND id = $2");
                    bounded(delete.bind(self.tenant.as_str()).bind(id).execute(self.store.pool()))
                        .await?;
                }
            }
        }
    }
}
