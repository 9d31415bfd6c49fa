//! Loading state: a snapshot and the events after it, in one round trip and one view of the data.

use gatebook_domain::{
    Identifier, SessionId, State, Time, UserId,
    account::{Account, session::Session},
    event::{Fact, IntegrityFault},
    sign_in::attempt::Reservation,
    tenant::Tenant,
};
use tokio::time::Instant;
use uuid::Uuid;

use crate::{
    Log, Pending, StoreError,
    append::{change::SNAPSHOT_EVERY, leaf::Leaf},
    follow::alerts::ALERT_STREAM,
    integrity::{StoredEvent, Trust, select_events},
    keys::{DataKey, Key, user_key_name},
    load::stream_rows::{
        Address, EVENT, REGISTERED, RESERVATIONS, Row, SNAPSHOT, STREAM_AND_KEY, StreamRows,
    },
};

/// The stream of a tenant's settings and keys.
pub(crate) const TENANT_STREAM: Uuid = Uuid::nil();

/// State at a version. A change that is built on it commits only if the stream is still there.
#[derive(Clone)]
pub struct Stream<S> {
    pub(crate) id: Uuid,
    pub(crate) version: i64,
    pub(crate) snapshot_version: i64,
    pub(crate) user_id: Option<UserId>,
    /// None for a name that nobody registered: each of its events is under its day's key.
    pub(crate) key: Option<DataKey>,
    pub(crate) state: S,
    /// Which events were believed when it was loaded.
    pub(crate) trust: Trust,
}

/// A snapshot from an unfinished upgrade may hold events that have no MAC. Its format differs, so
/// that it is not used afterwards.
pub(crate) fn snapshot_format<S: State>(trust: Trust) -> i32 {
    match trust {
        Trust::MacsOnly => S::SNAPSHOT_FORMAT,
        Trust::AlsoFormat1 => -S::SNAPSHOT_FORMAT,
    }
}

/// An account with the attempts that are being verified against it.
#[derive(Clone)]
pub struct Loaded {
    pub account: Stream<Account>,
    pub reservations: Pending<Vec<Reservation>>,
    /// The tag of a name that was never tried before, and so leads to no stream yet.
    pub(crate) unclaimed: Option<Uuid>,
}

impl<S: State> Stream<S> {
    pub(crate) fn empty(
        id: Uuid,
        user_id: Option<UserId>,
        key: Option<DataKey>,
        trust: Trust,
    ) -> Self {
        Self { id, version: 0, snapshot_version: 0, user_id, key, state: S::default(), trust }
    }

    /// An empty stream that belongs to the same user, and is sealed under the same key.
    pub(crate) fn owned_stream<Other: State>(&self, id: Uuid) -> Stream<Other> {
        Stream::empty(id, self.user_id, self.key.clone(), self.trust)
    }

    pub fn state(&self) -> &S {
        &self.state
    }

    pub fn version(&self) -> i64 {
        self.version
    }

    pub fn id(&self) -> Uuid {
        self.id
    }

    pub fn user_id(&self) -> Option<UserId> {
        self.user_id
    }

    /// The key and the place of this stream's snapshot at a version.
    pub(crate) fn snapshot_seal(&self, log: &Log, version: i64) -> (Key, String) {
        let key = &self.key.as_ref().unwrap_or(&log.keys.own).key;
        (
            key.derive("gatebook snapshot", self.id.as_bytes()),
            format!("snapshot {}/{version}/{}", self.id, snapshot_format::<S>(self.trust)),
        )
    }

    fn open_snapshot(&self, log: &Log, row: &Row) -> Result<S, StoreError> {
        let (key, place) = self.snapshot_seal(log, row.sequence);
        key.open_json(&row.body, &place)
    }

    /// Opens the event that comes next in this stream, and moves the version on.
    pub(crate) fn next(
        &mut self,
        log: &Log,
        event: &StoredEvent,
    ) -> Result<(Fact, Time), StoreError> {
        if !event.is_authentic {
            return Err(log.bad_event(IntegrityFault::EventForged, event.position));
        }
        let leaf = Leaf::parse(&event.leaf)?;
        let expected = (&log.tenant, Some(self.id), Some(self.version + 1));
        if (&leaf.tenant, leaf.stream, leaf.sequence) != expected || leaf.sequence != event.sequence
        {
            return Err(log.bad_event(IntegrityFault::EventMissing, event.position));
        }
        // A user's events read as nobody's if their key has been taken away.
        if leaf.user_id != self.user_id {
            return Err(log.forged_row("data_keys"));
        }
        self.version += 1;
        Ok((leaf.fact(self.key.as_ref())?, leaf.time))
    }
}

impl Log {
    /// The account that a name leads to, and when the query was sent. A name that nobody registered
    /// leads to an account too. A real one is slower to load, so a stranger's request must pad the time.
    pub async fn load_by_name(
        &self,
        identifier: &Identifier,
    ) -> Result<(Loaded, Instant), StoreError> {
        let tag = self.keys.identifier_tag(identifier);
        let found = self.rows::<Account>(Address::Tag(tag), None, |_| true).await?;
        let sent_at = found.sent_at;
        let loaded = self.claimed_account(tag, found)?.ok_or_else(|| self.forged_row("claims"))?;
        Ok((loaded, sent_at))
    }

    /// The user that has a name, at once. It is for callers who may know which accounts exist.
    pub async fn find_user(
        &self,
        identifier: &Identifier,
    ) -> Result<Option<Stream<Account>>, StoreError> {
        let tag = self.keys.identifier_tag(identifier);
        let is_a_users =
            |rows: &[Row]| rows.iter().any(|row| row.is_key() || row.part == REGISTERED);
        let found = self.rows::<Account>(Address::Tag(tag), None, is_a_users).await?;
        let loaded = self.claimed_account(tag, found)?.ok_or_else(|| self.forged_row("claims"))?;
        Ok(Some(loaded.account).filter(|account| account.user_id.is_some()))
    }

    /// An account by its stream, which is the user's id if it is registered. None if they were erased.
    pub async fn load_account(&self, stream: Uuid) -> Result<Option<Loaded>, StoreError> {
        let found = self.rows::<Account>(Address::Stream(stream), None, |_| true).await?;
        (!is_erased(&found.rows)).then(|| self.account_from(stream, found)).transpose()
    }

    /// None unless the id is a user's. Callers can send any id, that of another kind of stream too.
    pub async fn load_user(&self, user: UserId) -> Result<Option<Stream<Account>>, StoreError> {
        let has_key = |rows: &[Row]| rows.iter().any(Row::is_key);
        let found = self.rows::<Account>(Address::Stream(user.0), None, has_key).await?;
        let Some(key) = self.user_key(user, &found.rows)? else { return Ok(None) };
        self.assemble(Stream::empty(user.0, Some(user), Some(key), found.trust), found.rows)
            .map(Some)
    }

    /// None unless the session is this user's.
    pub async fn load_session(
        &self,
        user: UserId,
        SessionId(id): SessionId,
    ) -> Result<Option<Stream<Session>>, StoreError> {
        let starts_theirs = |row: &Row| {
            Leaf::parse(&row.body)
                .is_ok_and(|leaf| leaf.type_name == "SessionStarted" && leaf.user_id == Some(user))
        };
        let may_be_theirs = |rows: &[Row]| {
            let first = rows.iter().find(|row| row.part != STREAM_AND_KEY);
            first.is_some_and(|row| row.part == SNAPSHOT || starts_theirs(row))
        };
        let StreamRows { rows, trust, .. } =
            self.rows::<Session>(Address::Stream(id), Some(user), may_be_theirs).await?;
        let Some(key) = self.user_key(user, &rows)? else { return Ok(None) };
        let empty = Stream::empty(id, Some(user), Some(key), trust);
        // A snapshot hides the first event, but opens only under its owner's key.
        if rows.iter().any(|row| row.part == SNAPSHOT && empty.open_snapshot(self, row).is_err())
            && self.owner_of(id).await? != Some(user)
        {
            return Ok(None);
        }
        self.assemble(empty, rows).map(Some)
    }

    pub async fn load_tenant(&self) -> Result<Stream<Tenant>, StoreError> {
        let found = self.rows::<Tenant>(Address::Stream(TENANT_STREAM), None, |_| true).await?;
        self.assemble(Stream { trust: found.trust, ..self.tenant_stream() }, found.rows)
    }

    /// Whether a stream has no events past the version in hand. One that was loaded during the
    /// upgrade has to be loaded again afterwards.
    pub async fn is_current<S>(&self, stream: &Stream<S>) -> Result<bool, StoreError> {
        Ok(stream.trust == self.store.trust()
            && self.store.version_of(&self.tenant, stream.id).await? == stream.version)
    }

    /// False too if it is the stream that is damaged: the claim cannot be judged then.
    pub(crate) async fn is_claim_forged(&self, tag: Uuid) -> Result<bool, StoreError> {
        let found = self.rows::<Account>(Address::Tag(tag), None, |_| true).await?;
        Ok(matches!(self.claimed_account(tag, found), Ok(None)))
    }

    /// The account that a name's claim leads to. None if the claim is forged: a claim is not sealed,
    /// so it counts only as far as the account's own events bear it out.
    fn claimed_account(&self, tag: Uuid, found: StreamRows) -> Result<Option<Loaded>, StoreError> {
        let Some(stream) = found.rows.first().map(|row| row.id) else {
            return Ok(Some(Loaded {
                unclaimed: Some(tag),
                ..self.account_from(Uuid::new_v4(), found)?
            }));
        };
        let is_registered = found.rows.iter().any(|row| row.part == REGISTERED);
        let has_key = found.rows.iter().any(Row::is_key);
        // A name that nobody registered has no event that belongs to a user, as a session's events do.
        let is_a_users = |row: &Row| {
            row.part == EVENT && Leaf::parse(&row.body).is_ok_and(|it| it.user_id.is_some())
        };
        if is_registered != has_key
            || is_erased(&found.rows)
            || matches!(stream, TENANT_STREAM | ALERT_STREAM)
            || !has_key && found.rows.iter().any(is_a_users)
        {
            return Ok(None);
        }
        let loaded = self.account_from(stream, found)?;
        let has_name =
            loaded.account.state.names.iter().any(|name| self.keys.identifier_tag(name) == tag);
        Ok((has_name || !is_registered).then_some(loaded))
    }

    /// The user of a stream's first event.
    async fn owner_of(&self, stream: Uuid) -> Result<Option<UserId>, StoreError> {
        let query = select_events!("WHERE tenant = $1 AND stream = $2 AND sequence = 1");
        let first = self
            .fetch_events(self.store.pool(), query.bind(self.tenant.as_str()).bind(stream))
            .await?;
        Ok(first.first().and_then(|event| Leaf::parse(&event.leaf).ok()?.user_id))
    }

    /// A snapshot is only a cache, so later loads do without it.
    fn drop_forged_snapshot(&self, stream: Uuid) -> StoreError {
        let log = self.clone();
        tokio::spawn(async move { drop(log.delete_snapshot(stream).await) });
        self.forged_row("snapshots")
    }

    fn user_key(&self, user: UserId, rows: &[Row]) -> Result<Option<DataKey>, StoreError> {
        let row = rows.iter().find(|row| row.is_key());
        row.map(|row| self.unwrap_key(user_key_name(user), &row.body)).transpose()
    }

    fn account_from(&self, id: Uuid, found: StreamRows) -> Result<Loaded, StoreError> {
        let key = self.user_key(UserId(id), &found.rows)?;
        let reservations = match found.rows.iter().find(|row| row.part == RESERVATIONS) {
            Some(row) => self.open_pending(id, row.id, &row.body)?,
            None => Pending::unsaved(id, Vec::new()),
        };
        let empty = Stream::empty(id, key.as_ref().map(|_| UserId(id)), key, found.trust);
        Ok(Loaded { account: self.assemble(empty, found.rows)?, reservations, unclaimed: None })
    }

    fn assemble<S: State>(
        &self,
        mut stream: Stream<S>,
        rows: Vec<Row>,
    ) -> Result<Stream<S>, StoreError> {
        for row in rows {
            if row.part == SNAPSHOT {
                stream.state = stream
                    .open_snapshot(self, &row)
                    .map_err(|_| self.drop_forged_snapshot(stream.id))?;
                (stream.version, stream.snapshot_version) = (row.sequence, row.sequence);
            } else if row.part == EVENT {
                let mut event = row.into_event(stream.id);
                self.authenticate(&mut event, stream.trust);
                let (fact, time) = stream.next(self, &event)?;
                stream.state.apply(&fact, time);
            }
        }
        if stream.version - stream.snapshot_version >= SNAPSHOT_EVERY {
            self.repair_snapshot(&stream)?;
        }
        Ok(stream)
    }
}

fn is_erased(rows: &[Row]) -> bool {
    rows.iter().any(|row| row.part == STREAM_AND_KEY && row.sequence == 1)
}
