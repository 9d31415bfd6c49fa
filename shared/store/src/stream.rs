//! Loading state: a snapshot and the events after it, in one round trip and one view of the data.

use std::time::Duration;

use gatebook_domain::{
    Identifier, SessionId, State, Time, UserId, account::Account, attempt::Reservation,
    event::Fact, session::Session, tenant::Tenant,
};
use tokio::time::sleep_until;
use uuid::Uuid;

use crate::{
    Log, Pending, StoreError,
    change::SNAPSHOT_EVERY,
    keys::{DataKey, Key, user_key_name},
    leaf::Leaf,
    lookups::Found,
    stream_rows::{Address, EVENT, RESERVATIONS, Row, SNAPSHOT, STREAM_AND_KEY},
};

/// The stream of a tenant's settings and keys.
pub(crate) const TENANT_STREAM: Uuid = Uuid::nil();

/// Several times what loading an account takes on a node that is not busy.
const FIND_TIME: Duration = Duration::from_millis(2);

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
}

/// An account with the tries that are being verified against it.
#[derive(Clone)]
pub struct Loaded {
    pub account: Stream<Account>,
    pub reservations: Pending<Vec<Reservation>>,
    /// The tag of a name that was never tried before, and so leads to no stream yet.
    pub(crate) unclaimed: Option<Uuid>,
}

impl<S: State> Stream<S> {
    pub(crate) fn empty(id: Uuid, user_id: Option<UserId>, key: Option<DataKey>) -> Self {
        Self { id, version: 0, snapshot_version: 0, user_id, key, state: S::default() }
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
            format!("snapshot {}/{version}", self.id),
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
        sequence: i64,
        bytes: &[u8],
    ) -> Result<(Fact, Time), StoreError> {
        let leaf = Leaf::parse(bytes)?;
        let expected = (&log.tenant, Some(self.id), Some(self.version + 1));
        if (&leaf.tenant, leaf.stream, leaf.sequence) != expected || leaf.sequence != Some(sequence)
        {
            return Err(StoreError::damaged(format!("event {} is out of place", leaf.id)));
        }
        self.version = sequence;
        Ok((leaf.fact(self.key.as_ref())?, leaf.time))
    }
}

impl Log {
    /// The account that a name leads to. A name that nobody registered leads to one too,
    /// and takes the same time, although a real account is slower to load.
    pub async fn find_account(&self, identifier: &Identifier) -> Result<Loaded, StoreError> {
        let tag = self.keys.identifier_tag(identifier);
        let Found { rows, sent_at } =
            self.rows::<Account>(Address::Tag(tag), None, |_| true).await?;
        let loaded = match rows.first().map(|row| row.id) {
            Some(id) => self.account_from(id, &rows),
            None => Ok(Loaded { unclaimed: Some(tag), ..self.account_from(Uuid::new_v4(), &[])? }),
        };
        sleep_until(sent_at + FIND_TIME).await;
        loaded
    }

    /// The user that has a name, at once. It is for callers who may know which accounts exist.
    pub async fn find_user(
        &self,
        identifier: &Identifier,
    ) -> Result<Option<Stream<Account>>, StoreError> {
        let address = Address::Tag(self.keys.identifier_tag(identifier));
        let rows =
            self.rows::<Account>(address, None, |rows| rows.iter().any(Row::is_key)).await?.rows;
        rows.first().map(|row| Ok(self.account_from(row.id, &rows)?.account)).transpose()
    }

    /// An account by its stream, which is the user's id if it is registered. None if they were erased.
    pub async fn load_account(&self, stream: Uuid) -> Result<Option<Loaded>, StoreError> {
        let rows = self.rows::<Account>(Address::Stream(stream), None, |_| true).await?.rows;
        let is_erased = rows.iter().any(|row| row.part == STREAM_AND_KEY && row.sequence == 1);
        (!is_erased).then(|| self.account_from(stream, &rows)).transpose()
    }

    /// None unless the id is a user's. Callers can send any id, that of another kind of stream too.
    pub async fn load_user(
        &self,
        UserId(id): UserId,
    ) -> Result<Option<Stream<Account>>, StoreError> {
        let rows = self
            .rows::<Account>(Address::Stream(id), None, |rows| rows.iter().any(Row::is_key))
            .await?
            .rows;
        let Some(key) = self.user_key(UserId(id), &rows)? else { return Ok(None) };
        self.assemble(Stream::empty(id, Some(UserId(id)), Some(key)), &rows).map(Some)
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
        let rows = self.rows::<Session>(Address::Stream(id), Some(user), may_be_theirs).await?.rows;
        let Some(key) = self.user_key(user, &rows)? else { return Ok(None) };
        let empty = Stream::empty(id, Some(user), Some(key));
        // A snapshot hides the first event, but opens only under its owner's key.
        if rows.iter().any(|row| row.part == SNAPSHOT && empty.open_snapshot(self, row).is_err()) {
            return Ok(None);
        }
        self.assemble(empty, &rows).map(Some)
    }

    pub async fn load_tenant(&self) -> Result<Stream<Tenant>, StoreError> {
        let rows = self.rows::<Tenant>(Address::Stream(TENANT_STREAM), None, |_| true).await?.rows;
        self.assemble(self.tenant_stream(), &rows)
    }

    /// Whether a stream has no events past the version in hand.
    pub async fn is_current<S>(&self, stream: &Stream<S>) -> Result<bool, StoreError> {
        Ok(self.store.version_of(&self.tenant, stream.id).await? == stream.version)
    }

    pub async fn is_registered(&self, identifier: &Identifier) -> Result<bool, StoreError> {
        let query =
            sqlx::query_scalar("SELECT registered FROM claims WHERE tenant = $1 AND tag = $2");
        let query = query.bind(self.tenant.to_string()).bind(self.keys.identifier_tag(identifier));
        Ok(self
            .store
            .promptly(|pool| async move { query.fetch_optional(&pool).await })
            .await?
            .unwrap_or(false))
    }

    fn user_key(&self, user: UserId, rows: &[Row]) -> Result<Option<DataKey>, StoreError> {
        let row = rows.iter().find(|row| row.is_key());
        row.map(|row| self.unwrap_key(user_key_name(user), &row.body)).transpose()
    }

    fn account_from(&self, id: Uuid, rows: &[Row]) -> Result<Loaded, StoreError> {
        let key = self.user_key(UserId(id), rows)?;
        let account =
            self.assemble(Stream::empty(id, key.as_ref().map(|_| UserId(id)), key), rows)?;
        let reservations = match rows.iter().find(|row| row.part == RESERVATIONS) {
            Some(row) => self.open_pending(id, row.id, &row.body)?,
            None => Pending::unsaved(id, Vec::new()),
        };
        Ok(Loaded { account, reservations, unclaimed: None })
    }

    fn assemble<S: State>(
        &self,
        mut stream: Stream<S>,
        rows: &[Row],
    ) -> Result<Stream<S>, StoreError> {
        for row in rows {
            if row.part == SNAPSHOT {
                stream.state = stream.open_snapshot(self, row)?;
                (stream.version, stream.snapshot_version) = (row.sequence, row.sequence);
            } else if row.part == EVENT {
                let (fact, time) = stream.next(self, row.sequence, &row.body)?;
                stream.state.apply(&fact, time);
            }
        }
        if stream.version - stream.snapshot_version >= SNAPSHOT_EVERY {
            self.repair_snapshot(&stream)?;
        }
        Ok(stream)
    }
}
