//! Finding everything in a tenant that no node wrote, and putting right what can be.
//!
//! An event that was never signed can give way to an `EventRejected`, and the tree stays whole. One
//! that was signed cannot be touched: only its true bytes, from a backup, put it right.

use std::collections::HashMap;

use futures_util::future::try_join_all;
use gatebook_domain::{
    Origin, Position, Time,
    event::{EventRejected, Fact, LogRepaired},
};
use gatebook_merkle::leaf_hash;
use sqlx::{Connection, PgConnection};
use uuid::Uuid;

use super::{
    EventIdentity, StoredEvent,
    scan::{Coverage, Scan},
};
use crate::{
    Alarm, Log, Store, StoreError, Transient,
    append::leaf::{Envelope, Leaf},
    bounded,
    follow::alerts::ALERT_STREAM,
};

const BATCH: i64 = 1000;
/// Each is held in memory. Past this many, a backup is the way.
const MAX_DAMAGE: usize = 100_000;

pub struct Inspection {
    log: Log,
    /// Why the log is not the one that its checkpoint signed, if it is not.
    pub contradiction: Option<&'static str>,
    pub events: Vec<Damage>,
    claims: Vec<Uuid>,
    pending: Vec<Uuid>,
    /// The names of data keys that do not open.
    pub keys: Vec<String>,
    /// The size of the log, as its head row has it.
    size: Position,
}

pub struct Damage {
    pub position: Position,
    pub kind: DamageKind,
    /// None if there is no row at the position.
    row: Option<StoredEvent>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum DamageKind {
    /// It came after the last checkpoint, and no true event builds on it. A repair rejects it.
    Unsigned,
    /// The checkpoint covers these very bytes, but their MAC is missing or wrong.
    SignedWithoutMac,
    /// A true event was here, and has been changed or removed.
    Lost,
}

impl Damage {
    /// The row's bytes, as evidence.
    pub fn leaf(&self) -> Option<&[u8]> {
        self.row.as_ref().map(|row| row.leaf.as_slice())
    }
}

impl Store {
    /// It reads every event, name, key and short-lived row of every tenant, and changes nothing.
    pub async fn inspect(&self) -> Result<Vec<Inspection>, StoreError> {
        if self.is_upgrading() {
            let advice = "the upgrade is unfinished: run `gatebook migrate --finish` first";
            return Err(StoreError::NeedsOperator(advice.to_owned()));
        }
        let mut inspections = Vec::new();
        for tenant in self.tenants_with_keys().await? {
            inspections.push(Inspection::of(self.existing_log(&tenant).await?).await?);
        }
        Ok(inspections)
    }
}

impl Inspection {
    async fn of(log: Log) -> Result<Self, StoreError> {
        let size = sqlx::query_scalar("SELECT size FROM logs WHERE tenant = $1");
        let size = bounded(size.bind(log.tenant.as_str()).fetch_optional(log.store.pool())).await?;
        let mut inspection = Self {
            log,
            contradiction: None,
            events: Vec::new(),
            claims: Vec::new(),
            pending: Vec::new(),
            keys: Vec::new(),
            size: size.unwrap_or(0),
        };
        inspection.check_events().await?;
        inspection.check_claims().await?;
        inspection.check_pending().await?;
        inspection.check_keys().await?;
        Ok(inspection)
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    /// The number of forged rows outside `events` that a repair deletes.
    pub fn forged_rows(&self) -> usize {
        self.claims.len() + self.pending.len()
    }

    pub fn is_clean(&self) -> bool {
        self.contradiction.is_none()
            && self.events.is_empty()
            && self.keys.is_empty()
            && self.forged_rows() == 0
    }

    pub fn has(&self, kind: DamageKind) -> bool {
        self.events.iter().any(|damage| damage.kind == kind)
    }

    pub fn needs_backup(&self) -> bool {
        self.contradiction.is_some() || self.has(DamageKind::Lost) || !self.keys.is_empty()
    }

    async fn check_events(&mut self) -> Result<(), StoreError> {
        let mut scan = Scan::start(self.log.clone()).await?;
        let mut next = 0;
        // For each stream that has a bad row: that row's place in `self.events`, and its sequence.
        let mut bad_in_stream = HashMap::<Uuid, Vec<(usize, Option<i64>)>>::new();
        while let Some((events, coverage)) = scan.next_batch().await? {
            for event in events {
                if event.is_authentic {
                    self.size = self.size.max(event.position + 1);
                    let earlier = event.stream.and_then(|stream| bad_in_stream.get(&stream));
                    for (index, _) in earlier
                        .into_iter()
                        .flatten()
                        .filter(|(_, it)| *it < event.sequence && *it > Some(0))
                    {
                        self.events[*index].kind = DamageKind::Lost;
                    }
                }
                if (0..self.size).contains(&event.position) {
                    self.add_missing(next..event.position, scan.signed_size)?;
                    next = event.position + 1;
                }
                if event.is_authentic {
                    continue;
                }
                let kind = match coverage {
                    Coverage::Signed => DamageKind::SignedWithoutMac,
                    Coverage::Contradicted => DamageKind::Lost,
                    Coverage::Unsigned => DamageKind::Unsigned,
                };
                // An alert builds on no earlier one.
                if let Some(stream) =
                    event.stream.filter(|it| kind == DamageKind::Unsigned && *it != ALERT_STREAM)
                {
                    bad_in_stream
                        .entry(stream)
                        .or_default()
                        .push((self.events.len(), event.sequence));
                }
                self.add(Damage { position: event.position, kind, row: Some(event) })?;
            }
        }
        self.contradiction = scan.contradiction;
        self.add_missing(next..self.size.max(scan.signed_size), scan.signed_size)
    }

    fn add_missing(
        &mut self,
        positions: std::ops::Range<Position>,
        signed_size: Position,
    ) -> Result<(), StoreError> {
        for position in positions {
            let kind = if position < signed_size { DamageKind::Lost } else { DamageKind::Unsigned };
            self.add(Damage { position, kind, row: None })?;
        }
        Ok(())
    }

    fn add(&mut self, damage: Damage) -> Result<(), StoreError> {
        if self.events.len() >= MAX_DAMAGE && damage.kind != DamageKind::SignedWithoutMac {
            return Err(StoreError::NeedsOperator(format!(
                "more than {MAX_DAMAGE} events of {} are forged or missing; restore a backup",
                self.log.tenant
            )));
        }
        self.events.push(damage);
        Ok(())
    }

    async fn check_claims(&mut self) -> Result<(), StoreError> {
        let mut first = Some(Uuid::nil());
        while let Some(tag) = first {
            let query = sqlx::query_scalar(
                "SELECT tag FROM claims WHERE tenant = $1 AND tag >= $2 ORDER BY tag LIMIT $3",
            );
            let query = query.bind(self.log.tenant.as_str()).bind(tag).bind(BATCH);
            let tags: Vec<Uuid> = bounded(query.fetch_all(self.log.store.pool())).await?;
            first = tags.last().and_then(after);
            let verdicts =
                try_join_all(tags.iter().map(|tag| self.log.is_claim_forged(*tag))).await?;
            self.claims.extend(
                tags.into_iter()
                    .zip(verdicts)
                    .filter_map(|(tag, is_forged)| is_forged.then_some(tag)),
            );
        }
        Ok(())
    }

    async fn check_pending(&mut self) -> Result<(), StoreError> {
        let mut first = Some(Uuid::nil());
        while let Some(id) = first {
            let query = sqlx::query_as(
                "SELECT id, kind, body FROM pending WHERE tenant = $1 AND id >= $2 ORDER BY id LIMIT $3",
            );
            let query = query.bind(self.log.tenant.as_str()).bind(id).bind(BATCH);
            let rows: Vec<(Uuid, String, Vec<u8>)> =
                bounded(query.fetch_all(self.log.store.pool())).await?;
            first = rows.last().and_then(|(id, ..)| after(id));
            let forged =
                rows.iter().filter(|(id, label, body)| !self.log.pending_opens(*id, label, body));
            self.pending.extend(forged.map(|(id, ..)| *id));
        }
        Ok(())
    }

    async fn check_keys(&mut self) -> Result<(), StoreError> {
        let mut last = String::new();
        loop {
            let query = sqlx::query_as(
                "SELECT name, wrapped FROM data_keys
                 WHERE tenant = $1 AND name > $2 AND wrapped IS NOT NULL ORDER BY name LIMIT $3",
            );
            let query = query.bind(self.log.tenant.as_str()).bind(&last).bind(BATCH);
            let rows: Vec<(String, Vec<u8>)> =
                bounded(query.fetch_all(self.log.store.pool())).await?;
            let Some((name, _)) = rows.last() else { return Ok(()) };
            last.clone_from(name);
            let forged = rows
                .into_iter()
                .filter(|(name, wrapped)| self.log.unwrap_key(name.clone(), wrapped).is_err());
            self.keys.extend(forged.map(|(name, _)| name));
        }
    }

    /// Rejects the unsigned events that no node wrote, gives the signed ones their MACs, deletes the
    /// other forged rows, and records all that. It needs the schema's owner.
    pub async fn repair(
        &self,
        reason: Option<String>,
        origin: &Origin,
        now: Time,
    ) -> Result<LogRepaired, StoreError> {
        let mut connection = self.log.store.database().connection().await?;
        let mut transaction = connection.begin().await?;
        // Others see the trigger as it was, and their appends wait until the commit.
        let unguard = sqlx::raw_sql("ALTER TABLE events DISABLE TRIGGER events_are_permanent");
        unguard.execute(&mut *transaction).await.map_err(|error| {
            StoreError::NeedsOperator(format!(
                "a repair replaces events, so DATABASE_URL must name their owner: {error}"
            ))
        })?;
        let mut repaired = LogRepaired {
            events_rejected: 0,
            events_trusted: 0,
            rows_deleted: self.forged_rows() as u64,
        };
        for damage in &self.events {
            match (damage.kind, &damage.row) {
                (DamageKind::SignedWithoutMac, Some(row)) => {
                    self.trust(&mut transaction, row).await?;
                    repaired.events_trusted += 1;
                }
                (DamageKind::Unsigned, _) => {
                    self.reject(&mut transaction, damage, origin, now).await?;
                    repaired.events_rejected += 1;
                }
                _ => {}
            }
        }
        sqlx::raw_sql("ALTER TABLE events ENABLE TRIGGER events_are_permanent")
            .execute(&mut *transaction)
            .await?;
        // Without the alarms' rows, the next forgery is reported at once.
        let deleted = sqlx::query(
            "WITH of_claims AS (DELETE FROM claims WHERE tenant = $1 AND tag = ANY ($2)),
                of_health AS (DELETE FROM provider_health WHERE tenant = $1)
            DELETE FROM pending WHERE tenant = $1 AND (id = ANY ($3) OR kind = $4)",
        )
        .bind(self.log.tenant.as_str())
        .bind(&self.claims)
        .bind(&self.pending)
        .bind(Alarm::KIND)
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        if self.is_clean() && deleted.rows_affected() == 0 {
            return Ok(repaired);
        }

        let mut change = self.log.change(origin, now).await?;
        change.note_policy(&Fact::from(repaired.clone()).because(reason))?;
        change.commit().await.map(|()| repaired)
    }

    /// The columns beside the leaf are set from the leaf, which is the part that was signed.
    async fn trust(
        &self,
        connection: &mut PgConnection,
        row: &StoredEvent,
    ) -> Result<(), StoreError> {
        let Leaf { id, stream, sequence, .. } = Leaf::parse(&row.leaf)?;
        let identity =
            EventIdentity { id: id.0, stream, sequence, leaf_hash: leaf_hash(&row.leaf) };
        self.put(connection, row.position, &identity, &row.leaf).await
    }

    async fn reject(
        &self,
        connection: &mut PgConnection,
        damage: &Damage,
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        // A row outside the log's positions leaves no gap, unless appends have reached it since.
        let delete = sqlx::query_scalar(
            "WITH deleted AS (DELETE FROM events WHERE tenant = $1 AND position = $2)
             SELECT $2 >= 0 AND $2 < coalesce((SELECT size FROM logs WHERE tenant = $1), 0)",
        );
        let delete = delete.bind(self.log.tenant.as_str()).bind(damage.position);
        if !delete.fetch_one(&mut *connection).await? {
            return Ok(());
        }
        let id = self.log.rejection_id(damage.position);
        let envelope = Envelope {
            tenant: &self.log.tenant,
            place: None,
            id,
            time: now,
            user_id: None,
            origin,
        };
        let rejected =
            damage.row.as_ref().map_or(EventRejected { leaf_hash: None }, StoredEvent::rejection);
        let leaf = Leaf::write(&envelope, &rejected.into(), &self.log.keys.own)?;
        let identity =
            EventIdentity { id: id.0, stream: None, sequence: None, leaf_hash: leaf_hash(&leaf) };
        self.put(connection, damage.position, &identity, &leaf).await
    }

    async fn put(
        &self,
        connection: &mut PgConnection,
        position: Position,
        identity: &EventIdentity,
        leaf: &[u8],
    ) -> Result<(), StoreError> {
        let upsert = sqlx::query(
            "INSERT INTO events (tenant, position, id, stream, sequence, leaf, mac) VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (tenant, position) DO UPDATE SET id = $3, stream = $4, sequence = $5, leaf = $6, mac = $7",
        )
        .bind(self.log.tenant.as_str())
        .bind(position)
        .bind(identity.id)
        .bind(identity.stream)
        .bind(identity.sequence)
        .bind(leaf)
        .bind(self.log.keys.macs.mac(identity, position));
        Ok(upsert.execute(connection).await.map(drop)?)
    }
}

fn after(id: &Uuid) -> Option<Uuid> {
    id.as_u128().checked_add(1).map(Uuid::from_u128)
}
