//! A tenant's alerts are one stream, so that two nodes cannot both add the next one.

use gatebook_domain::EventId;
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{Entry, Log, StoreError, integrity::select_events};

/// The stream of alerts. The SQL function `alert_stream` gives the same id.
pub(crate) const ALERT_STREAM: Uuid = Uuid::from_u128(1);

/// The number of alerts that have been raised. A change that adds one commits only if it is still so.
#[derive(Clone, Copy)]
pub struct AlertCount(pub i64);

impl Log {
    pub async fn alert_count(&self) -> Result<AlertCount, StoreError> {
        Ok(AlertCount(self.store.version_of(&self.tenant, ALERT_STREAM).await?))
    }

    /// Up to `limit` alerts, from the one whose number follows `after`. Forged ones are reported and
    /// left out, so the numbers can have gaps.
    pub async fn read_alerts(
        &self,
        connection: &mut PgConnection,
        mut after: i64,
        limit: i64,
    ) -> Result<Vec<Entry>, StoreError> {
        loop {
            let query = select_events!(
                "WHERE tenant = $1 AND stream = $2 AND sequence > $3 ORDER BY sequence LIMIT $4"
            );
            let query = query.bind(self.tenant.as_str()).bind(ALERT_STREAM).bind(after).bind(limit);
            let rows = self.fetch_events(&mut *connection, query).await?;
            let last = rows.last().and_then(|row| row.sequence);
            let mut alerts = self.entries(connection, rows).await?;
            alerts.retain(|entry| entry.stream == Some(ALERT_STREAM));
            match last {
                Some(last) if alerts.is_empty() => after = last,
                _ => return Ok(alerts),
            }
        }
    }

    pub async fn find_event(&self, id: EventId) -> Result<Option<Entry>, StoreError> {
        let Some((position, _)) = self.find_leaf(id).await? else { return Ok(None) };
        Ok(self.read_at(&[position]).await?.pop())
    }
}
