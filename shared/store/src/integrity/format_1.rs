//! Which events of format 1 get a MAC.
//!
//! Format 1 signed whatever was in the table, so a signature alone does not show that a node wrote an
//! event. But nodes sealed a part of nearly every event that changes state, and a sealed part opens
//! only under its own tenant, type and id. That exposes most events that were made up or copied.

use std::collections::HashSet;

use gatebook_domain::{Position, UserId, event::Event};

use super::{StoredEvent, select_events};
use crate::{
    Log, StoreError,
    append::leaf::Leaf,
    follow::alerts::ALERT_STREAM,
    keys::{TENANT_KEY_NAME, is_day_key, user_key_name},
    load::{lookups::column, read::Access, stream::TENANT_STREAM},
};

/// Whether an event that has no MAC cannot be parsed, or weakens an account and lacks the sealed part
/// that format 1 always gave its type. Such an event is refused even during the upgrade.
pub(super) fn is_made_up(leaf: &[u8]) -> bool {
    const ALWAYS_SEALED: [&str; 6] = [
        "TotpRemoved",
        "MfaReset",
        "PasskeyRemoved",
        "EmailVerified",
        "SessionElevated",
        "SessionReauthenticated",
    ];
    Leaf::parse(leaf).map_or(true, |leaf| {
        !leaf.has_sealed_part() && ALWAYS_SEALED.contains(&leaf.type_name.as_str())
    })
}

impl Log {
    /// The positions of those events without a MAC that no node can load, and so must not be signed.
    pub(crate) async fn unloadable(
        &self,
        mut events: Vec<StoredEvent>,
    ) -> Result<HashSet<Position>, StoreError> {
        let is_checked = |event: &StoredEvent| {
            is_made_up(&event.leaf) || Leaf::parse(&event.leaf).is_ok_and(|it| it.has_sealed_part())
        };
        events.retain(is_checked);
        let mut refused: HashSet<_> = events.iter().map(|event| event.position).collect();
        if !events.is_empty() {
            self.plausible(&events)
                .await?
                .iter()
                .for_each(|event| _ = refused.remove(&event.position));
        }
        Ok(refused)
    }

    /// The events among these that a node of format 1 could have written.
    pub(super) async fn plausible<'a>(
        &self,
        events: &'a [StoredEvent],
    ) -> Result<Vec<&'a StoredEvent>, StoreError> {
        let parse = |event: &'a StoredEvent| {
            let leaf = Leaf::parse(&event.leaf).ok()?;
            let is_in_place = (&leaf.tenant, leaf.id.0, leaf.stream, leaf.sequence)
                == (&self.tenant, event.id, event.stream, event.sequence);
            (is_in_place && event.position >= 0).then_some((event, leaf))
        };
        let parsed: Vec<_> = events.iter().filter_map(parse).collect();
        // A stream that is a user's has a key of that user's name.
        let owners =
            column(&parsed, |(event, _)| user_key_name(UserId(event.stream.unwrap_or_default())));
        let names = parsed.iter().map(|(_, leaf)| &leaf.sealed.key).chain(&owners);
        let keys = self.data_keys(&mut *self.store.pool().acquire().await?, names).await?;

        let mut plausible = Vec::new();
        for ((event, leaf), owner) in parsed.iter().zip(&owners) {
            let has_right_key = match (event.stream, leaf.user_id) {
                (None | Some(ALERT_STREAM), _) => true,
                (Some(TENANT_STREAM), _) => leaf.sealed.key == TENANT_KEY_NAME,
                _ if keys.contains_key(owner) => leaf.sealed.key == *owner,
                (_, Some(user)) => leaf.sealed.key == user_key_name(user),
                (_, None) => is_day_key(&leaf.sealed.key),
            };
            let holds = match keys.get(&leaf.sealed.key) {
                Some(Access::Open(key)) => match leaf.fact(Some(key)) {
                    Ok(fact) => {
                        leaf.has_sealed_part() || self.may_be_unsealed(leaf, &fact.event).await?
                    }
                    Err(_) => false,
                },
                // Its person has been erased, or its day has expired.
                Some(Access::Withheld(_)) => true,
                None => false,
            };
            plausible.extend((has_right_key && holds).then_some(*event));
        }
        Ok(plausible)
    }

    async fn may_be_unsealed(&self, leaf: &Leaf, event: &Event) -> Result<bool, StoreError> {
        Ok(match (leaf.stream, event) {
            (None | Some(ALERT_STREAM), _) => true,
            (
                Some(TENANT_STREAM),
                Event::SettingsChanged(_)
                | Event::ApiKeyCreated(_)
                | Event::IpBlocked(_)
                | Event::IpAllowlisted(_),
            ) => false,
            (Some(TENANT_STREAM), _) | (_, Event::SessionEnded(_)) => true,
            _ => self.is_of_a_guest(leaf).await?,
        })
    }

    /// A guest has no name to seal.
    async fn is_of_a_guest(&self, leaf: &Leaf) -> Result<bool, StoreError> {
        let query = select_events!(
            "WHERE tenant = $1 AND stream = $2 AND sequence <= $3 ORDER BY sequence LIMIT 1000"
        );
        let query = query.bind(self.tenant.as_str()).bind(leaf.stream).bind(leaf.sequence);
        let so_far = self.fetch_events(self.store.pool(), query).await?;
        let is_a = |event: &StoredEvent, type_name| {
            Leaf::parse(&event.leaf).is_ok_and(|leaf| leaf.type_name == type_name)
        };
        Ok(so_far.first().is_some_and(|first| is_a(first, "GuestCreated"))
            && !so_far.iter().any(|event| is_a(event, "UserRegistered")))
    }

    pub(super) async fn save_format_1_macs(
        &self,
        events: &[&StoredEvent],
    ) -> Result<(), StoreError> {
        let upsert = sqlx::query(
            "INSERT INTO format_1_macs SELECT $1, * FROM unnest($2, $3)
             ON CONFLICT (tenant, position) DO UPDATE SET mac = excluded.mac",
        )
        .bind(self.tenant.as_str())
        .bind(column(events, |event| event.position))
        .bind(column(events, |event| self.keys.macs.mac(&event.identity(), event.position)));
        crate::bounded(upsert.execute(self.store.pool())).await.map(drop)
    }
}
