//! What an erasure has to reach beside the key that it deletes.

use std::{
    collections::{BTreeSet, HashSet},
    ops::ControlFlow,
};

use gatebook_domain::{
    Actor, Identifier, Origin, Position, Seconds, Time, UserId,
    account::{Account, mail::Mail},
    event::{EventsWithheld, Personal},
    sign_in::flow::Flow,
};
use sqlx::PgExecutor;
use uuid::Uuid;

use crate::{
    Confirmation, Entry, Log, StoreError, Stream, Transient, bounded, keys::user_key_name,
    transient::outbox,
};

/// An export repeats the event that lists them, so the list is kept short.
const WITHHELD_PER_EVENT: usize = 100;
const BATCH: i64 = 2000;
const SEARCH_STEP: Position = 50_000;
/// A little longer than a day's key is kept.
const DAY_KEYS_LAST: Seconds = 33 * 86_400;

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

    /// Stops showing the user's events that are under a day's key: those that hold one of these names,
    /// such as refusals that were given before any account was looked up, and those that the user caused.
    pub async fn withhold(
        &self,
        (account, names): (&Stream<Account>, &HashSet<Identifier>),
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        for many in
            self.strays(UserId(account.id), names, now).await?.chunks(20 * WITHHELD_PER_EVENT)
        {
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

    /// The index says where to look among what has been projected, and the log itself is read for the rest.
    async fn strays(
        &self,
        user: UserId,
        names: &HashSet<Identifier>,
        now: Time,
    ) -> Result<Vec<Position>, StoreError> {
        let tags: Vec<_> = names.iter().map(|name| self.keys.identifier_tag(name)).collect();
        let query = sqlx::query_as(
            "SELECT coalesce((SELECT next FROM projection_cursors WHERE tenant = $1), 0), ARRAY(
                 SELECT position FROM event_index WHERE tenant = $1 AND identifier = ANY ($2) AND expires
                 UNION
                 SELECT position FROM event_index WHERE tenant = $1 AND user_id = $3 AND expires
             )",
        );
        let mut search = self.store.database().for_search().await?;
        let query = query.bind(self.tenant.as_str()).bind(tags).bind(user.0);
        let (projected, indexed): (Position, Vec<Position>) =
            bounded(query.fetch_one(&mut *search)).await?;
        drop(search);
        let mut candidates = BTreeSet::from_iter(indexed);
        candidates.extend(self.caused_in_format_1(user, now).await?);

        // An event that has been withheld already has no personal fields.
        let is_theirs = |entry: &Entry| {
            let is_named = |personal: &Personal| {
                personal.identifier.as_ref().is_some_and(|it| names.contains(it))
            };
            let is_their_doing = entry.actor.user_id() == Some(user);
            entry.expires
                && entry.personal.as_ref().is_some_and(|it| is_their_doing || is_named(it))
        };
        let mut found = BTreeSet::new();
        for batch in Vec::from_iter(candidates).chunks(BATCH as usize) {
            found.extend(
                self.read_at(batch).await?.into_iter().filter(is_theirs).map(|it| it.position),
            );
        }
        for first in (projected..self.size().await?).step_by(BATCH as usize) {
            let entries =
                self.read_from(&mut *self.store.pool().acquire().await?, first, BATCH).await?;
            found.extend(entries.into_iter().filter(is_theirs).map(|it| it.position));
        }
        Ok(Vec::from_iter(found))
    }

    /// Format 1 gave such events no `user_id`, so no index has them. A month after the upgrade their
    /// keys have expired, and there is nothing left to search.
    async fn caused_in_format_1(
        &self,
        user: UserId,
        now: Time,
    ) -> Result<Vec<Position>, StoreError> {
        let mut recent = self.positions_between(Some(now - DAY_KEYS_LAST), None).await?;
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
        self.delete_pending(Flow::KIND, is_theirs).await?;
        for label in [Mail::KIND, outbox::CODE] {
            self.delete_pending(label, |mail: &Mail| {
                is_named(&mail.to) || mail.user_id == Some(user)
            })
            .await?;
        }
        let is_pending = |it: &Confirmation| is_named(&it.address) || it.user_id == Some(user);
        self.delete_pending(Confirmation::KIND, is_pending).await?;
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
        label: &str,
        wanted: impl Fn(&T) -> bool,
    ) -> Result<(), StoreError> {
        let mut last = Uuid::nil();
        loop {
            let query = sqlx::query_as(
                "SELECT id, revision, body FROM pending WHERE tenant = $1 AND id > $2 AND kind = $3 ORDER BY id LIMIT $4",
            );
            let query = query.bind(self.tenant.as_str()).bind(last).bind(label).bind(BATCH);
            let rows: Vec<(Uuid, Uuid, Vec<u8>)> =
                bounded(query.fetch_all(self.store.pool())).await?;
            let Some(end) = rows.last() else { return Ok(()) };
            last = end.0;
            for (id, revision, body) in rows {
                if self.open_pending(id, revision, &body).is_ok_and(|row| wanted(&row.value)) {
                    let delete = sqlx::query("DELETE FROM pending WHERE tenant = $1 AND id = $2");
                    bounded(delete.bind(self.tenant.as_str()).bind(id).execute(self.store.pool()))
                        .await?;
                }
            }
        }
    }
}
