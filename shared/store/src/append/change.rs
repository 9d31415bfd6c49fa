//! What one command wants to write.

use chrono::NaiveDate;
use gatebook_domain::{
    EventId, Origin, SessionId, State, Time, UserId,
    account::{Account, mail::Mail, session::Session},
    alerts::Alert,
    event::{Event, Fact, KeyExpired},
    tenant::Tenant,
};
use gatebook_merkle::leaf_hash;
use uuid::Uuid;

use crate::{
    Loaded, Log, Pending, StoreError, Stream, Transient,
    append::{
        leaf::{Envelope, Leaf},
        writer::{
            Priority,
            rows::{ClaimRow, EventRow, GuardRow, KeyRow, Rows, SnapshotRow, SwapRow},
        },
    },
    follow::alerts::{ALERT_STREAM, AlertCount},
    integrity::EventIdentity,
    keys::{DataKey, Key, day_key_name, user_key_name},
    load::stream::snapshot_format,
};

/// A load replays fewer events than this, however long its stream is.
pub(crate) const SNAPSHOT_EVERY: i64 = 8;

/// What one command wants to write. It commits whole or not at all.
///
/// Recording moves the stream in hand forward at once. If the commit fails, load it again.
pub struct Change<'a> {
    log: &'a Log,
    /// Whom the next events are put down to.
    pub origin: Origin,
    now: Time,
    day_key: DataKey,
    rows: Rows,
    /// What the store's observer is shown once the change is committed.
    events: Vec<Event>,
}

impl Log {
    pub async fn change(&self, origin: &Origin, now: Time) -> Result<Change<'_>, StoreError> {
        let day_key = self.day_key(now).await?;
        Ok(Change {
            log: self,
            origin: origin.clone(),
            now,
            day_key,
            rows: Rows::default(),
            events: Vec::new(),
        })
    }
}

impl Change<'_> {
    pub fn now(&self) -> Time {
        self.now
    }

    /// Commit only if the stream has not moved.
    pub fn require<S>(&mut self, stream: &Stream<S>) {
        self.guard(stream.id, stream.version);
    }

    fn guard(&mut self, stream: Uuid, version: i64) {
        if self.rows.guards.iter().all(|guard| guard.stream != stream) {
            self.rows.guards.push(GuardRow { change: 0, tenant: self.tenant(), stream, version });
        }
    }

    /// An event that gives the account a name claims it, and one that its owner should know of mails them.
    pub fn record(
        &mut self,
        account: &mut Stream<Account>,
        mut fact: Fact,
    ) -> Result<(), StoreError> {
        self.describe(&mut fact, Some(&account.state));
        if let Some(notice) =
            Mail::notice_about(&fact.event, &account.state, account.user_id, self.now)
        {
            self.mail(notice)?;
        }
        let names = account.state.names.clone();
        self.append(account, &fact)?;
        for name in names.iter().filter(|old| account.state.names.iter().all(|new| new != *old)) {
            self.claim(self.log.keys.identifier_tag(name), None, true);
        }
        for name in account.state.names.iter().filter(|new| names.iter().all(|old| old != *new)) {
            self.claim(self.log.keys.identifier_tag(name), Some(account.id), true);
        }
        self.snapshot(account)
    }

    pub fn record_all(
        &mut self,
        account: &mut Stream<Account>,
        facts: impl IntoIterator<Item = Fact>,
    ) -> Result<(), StoreError> {
        facts.into_iter().try_for_each(|fact| self.record(account, fact))
    }

    pub fn record_session(
        &mut self,
        session: &mut Stream<Session>,
        account: &Stream<Account>,
        mut fact: Fact,
    ) -> Result<(), StoreError> {
        self.require(account);
        self.describe(&mut fact, Some(&account.state));
        self.append(session, &fact)?;
        self.snapshot(session)
    }

    pub fn record_tenant(
        &mut self,
        tenant: &mut Stream<Tenant>,
        fact: Fact,
    ) -> Result<(), StoreError> {
        self.append(tenant, &fact)?;
        self.snapshot(tenant)
    }

    /// Records an event that changes no state. It belongs to no stream, so it cannot conflict.
    pub fn note(
        &mut self,
        about: Option<&Stream<Account>>,
        mut fact: Fact,
    ) -> Result<(), StoreError> {
        self.describe(&mut fact, about.map(|account| &account.state));
        let (user_id, key) = about.map_or((None, None), |it| (it.user_id, it.key.as_ref()));
        // What a user does to no account, such as typing a new address, still has to be found when they are erased.
        self.push_event(None, user_id.or(self.origin.actor.user_id()), key, &fact)
    }

    /// Like `note`, for policy: it is sealed under the tenant's key, which does not expire.
    pub fn note_policy(&mut self, fact: &Fact) -> Result<(), StoreError> {
        self.push_event(None, None, Some(&self.log.keys.own), fact)
    }

    /// Like `note`, for an event that is not in a person's history and should go when they are erased.
    pub fn note_under(
        &mut self,
        person: Option<&Stream<Account>>,
        fact: &Fact,
    ) -> Result<(), StoreError> {
        self.push_event(None, None, person.and_then(|it| it.key.as_ref()), fact)
    }

    /// `about` is the account of the alert's user.
    pub fn raise(
        &mut self,
        count: &mut AlertCount,
        about: Option<&Stream<Account>>,
        alert: Alert,
    ) -> Result<(), StoreError> {
        self.guard(ALERT_STREAM, count.0);
        count.0 = count.0.checked_add(1).ok_or_else(|| self.log.forged_row("events"))?;
        let (user_id, key) = about.map_or((None, None), |it| (it.user_id, it.key.as_ref()));
        self.push_event(Some((ALERT_STREAM, count.0)), user_id, key, &alert.into_fact())
    }

    /// Records a `UserErased`. The user's names are freed and their key is deleted in the same commit.
    pub fn erase(&mut self, mut account: Stream<Account>, fact: &Fact) -> Result<(), StoreError> {
        for name in account.state.names.iter() {
            self.claim(self.log.keys.identifier_tag(name), None, true);
        }
        self.append(&mut account, fact)?;
        self.delete_key(user_key_name(UserId(account.id)));
        Ok(())
    }

    /// Deletes a day's key. The change conflicts if another node has deleted it.
    pub fn expire_key(&mut self, day: NaiveDate) -> Result<(), StoreError> {
        self.note_policy(&KeyExpired { key: day_key_name(day) }.into())?;
        self.delete_key(day_key_name(day));
        Ok(())
    }

    /// Forgets which stream a name that nobody registered leads to.
    pub(crate) fn release(&mut self, tag: Uuid, account: &Stream<Account>) {
        self.require(account);
        self.claim(tag, None, false);
    }

    /// The id of the event that was recorded last.
    pub(crate) fn last_event(&self) -> Option<Uuid> {
        self.rows.events.last().map(|event| event.id)
    }

    fn delete_key(&mut self, name: String) {
        let tenant = self.tenant();
        let deleted_by = self.last_event();
        self.rows.keys.push(KeyRow { change: 0, tenant, name, wrapped: None, deleted_by });
    }

    /// A new user's empty stream, with a key of their own.
    pub fn new_account(&mut self, user: UserId) -> Result<Stream<Account>, StoreError> {
        let key = DataKey { name: user_key_name(user), key: Key::random() };
        let wrapped = Some(self.log.store.wrap_key(&self.log.tenant, &key)?);
        self.rows.keys.push(KeyRow {
            change: 0,
            tenant: self.tenant(),
            name: key.name.clone(),
            wrapped,
            deleted_by: None,
        });
        Ok(Stream::empty(user.0, Some(user), Some(key), self.log.store.trust()))
    }

    pub fn new_session(account: &Stream<Account>) -> (SessionId, Stream<Session>) {
        let id = Uuid::new_v4();
        (SessionId(id), account.owned_stream(id))
    }

    /// Writes an account's open reservations as they now stand.
    pub fn save_reservations(&mut self, loaded: &mut Loaded) -> Result<(), StoreError> {
        self.require(&loaded.account);
        if let Some(tag) = loaded.unclaimed.take() {
            self.claim(tag, Some(loaded.account.id), false);
        }
        if loaded.reservations.value.is_empty() {
            self.delete(&mut loaded.reservations);
            return Ok(());
        }
        self.save(&mut loaded.reservations)
    }

    pub fn save<T: Transient>(&mut self, pending: &mut Pending<T>) -> Result<(), StoreError> {
        let body = self.log.pending_key(pending.id).seal_json(&pending.value, T::KIND)?;
        self.swap(pending, Some(Uuid::new_v4()), body);
        Ok(())
    }

    pub fn delete<T: Transient>(&mut self, pending: &mut Pending<T>) {
        if pending.is_saved() {
            self.swap(pending, None, Vec::new());
        }
    }

    /// Commit only if nobody has made this row since it was found absent or was deleted.
    pub fn require_absent<T: Transient + Clone>(&mut self, pending: &Pending<T>) {
        if !pending.is_saved() && self.rows.swaps.iter().all(|swap| swap.id != pending.id) {
            self.swap(&mut pending.clone(), None, Vec::new());
        }
    }

    /// Queues a message, which is sent only if this change commits.
    pub fn mail(&mut self, mail: Mail) -> Result<(), StoreError> {
        self.save(&mut Pending::unsaved(Uuid::new_v4(), mail))
    }

    /// Returns once the change is on disk.
    pub async fn commit(self) -> Result<(), StoreError> {
        self.commit_in(Priority::Command).await
    }

    /// Waits a moment for other changes to share the commit, since each commit takes time from the hashes.
    pub async fn commit_with_others(self) -> Result<(), StoreError> {
        self.commit_in(Priority::CanWait).await
    }

    /// Commits events that any stranger can cause at will. A flood of these keeps no command waiting.
    pub async fn commit_refusal(self) -> Result<(), StoreError> {
        self.commit_in(Priority::Refusal).await
    }

    async fn commit_in(self, priority: Priority) -> Result<(), StoreError> {
        let store = &self.log.store;
        let makes_keys = !self.rows.keys.is_empty();
        let committed = store.0.writer.commit(priority, self.log.tenant.clone(), self.rows).await;
        if let Some(observe) = store.0.observer.get().filter(|_| committed.is_ok()) {
            self.events.iter().for_each(observe);
        }
        if makes_keys && matches!(committed, Err(StoreError::Conflict)) {
            store.learn_master_key().await?;
        }
        committed
    }

    fn tenant(&self) -> String {
        self.log.tenant.to_string()
    }

    /// Adds the client and the account's name, so that a search for either finds the event.
    fn describe(&self, fact: &mut Fact, account: Option<&Account>) {
        let personal = &mut fact.personal;
        personal.describe_client(&self.origin.client);
        if personal.identifier.is_none() {
            let own = personal.names().first().cloned();
            personal.identifier = own.or_else(|| account?.identifier().cloned());
        }
    }

    fn append<S: State>(&mut self, stream: &mut Stream<S>, fact: &Fact) -> Result<(), StoreError> {
        self.require(stream);
        stream.version += 1;
        stream.state.apply(fact, self.now);
        self.push_event(
            Some((stream.id, stream.version)),
            stream.user_id,
            stream.key.as_ref(),
            fact,
        )
    }

    fn push_event(
        &mut self,
        place: Option<(Uuid, i64)>,
        user_id: Option<UserId>,
        key: Option<&DataKey>,
        fact: &Fact,
    ) -> Result<(), StoreError> {
        let id = EventId(Uuid::now_v7());
        let tenant = &self.log.tenant;
        let envelope =
            Envelope { tenant, place, id, time: self.now, user_id, origin: &self.origin };
        let leaf = Leaf::write(&envelope, fact, key.unwrap_or(&self.day_key))?;
        self.events.push(fact.event.clone());
        let (stream, sequence) = place.unzip();
        let identity = EventIdentity { id: id.0, stream, sequence, leaf_hash: leaf_hash(&leaf) };
        self.rows.events.push(EventRow {
            change: 0,
            tenant: self.tenant(),
            id: id.0,
            stream,
            sequence,
            leaf,
            mac_key: self.log.keys.macs.key_for(&identity).into(),
        });
        Ok(())
    }

    fn snapshot<S: State>(&mut self, stream: &mut Stream<S>) -> Result<(), StoreError> {
        if stream.version - stream.snapshot_version < SNAPSHOT_EVERY {
            return Ok(());
        }
        stream.snapshot_version = stream.version;
        let (key, place) = stream.snapshot_seal(self.log, stream.version);
        self.rows.snapshots.retain(|snapshot| snapshot.stream != stream.id);
        self.rows.snapshots.push(SnapshotRow {
            change: 0,
            tenant: self.tenant(),
            stream: stream.id,
            sequence: stream.version,
            format: snapshot_format::<S>(stream.trust),
            body: key.seal_json(&stream.state, &place)?,
        });
        Ok(())
    }

    fn claim(&mut self, tag: Uuid, stream: Option<Uuid>, registered: bool) {
        self.rows.claims.push(ClaimRow {
            change: 0,
            tenant: self.tenant(),
            tag,
            stream,
            registered,
        });
    }

    /// Replaces or deletes a row of short-lived state. Call it at most once for each row in a change.
    fn swap<T: Transient>(
        &mut self,
        pending: &mut Pending<T>,
        revision: Option<Uuid>,
        body: Vec<u8>,
    ) {
        self.rows.swaps.push(SwapRow {
            change: 0,
            tenant: self.tenant(),
            id: pending.id,
            seen: std::mem::replace(&mut pending.revision, revision),
            revision,
            kind: pending.value.label().to_owned(),
            due: pending.value.due().utc(),
            body,
        });
    }
}
