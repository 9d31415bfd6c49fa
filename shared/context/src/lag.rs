//! How far behind each follower of the logs is.

use gatebook_store::{StoreError, bounded};

use crate::NodeContext;

/// Each figure is in events, but for `alert_feed`, which counts alerts.
#[derive(sqlx::FromRow)]
pub struct Lag {
    pub tenant: String,
    /// The size of the log.
    pub events: i64,
    pub projector: i64,
    pub rules: i64,
    pub signer: i64,
    pub feed: i64,
    pub alert_feed: i64,
}

const LAGS: &str = "
    SELECT tenant, size AS events,
        greatest(0, size - coalesce((SELECT next FROM projection_cursors c WHERE c.tenant = l.tenant), 0)) AS projector,
        greatest(0, size - coalesce((SELECT next FROM rule_cursors c WHERE c.tenant = l.tenant), 0)) AS rules,
        greatest(0, size - coalesce((SELECT c.size FROM checkpoints c WHERE c.tenant = l.tenant), 0)) AS signer,
        greatest(0, size - coalesce((SELECT next FROM feed_cursors c WHERE c.tenant = l.tenant AND lane = 'events'), 0)) AS feed,
        greatest(0,
            (SELECT max(sequence) FROM events e WHERE e.tenant = l.tenant AND stream = alert_stream())
            - coalesce((SELECT next FROM feed_cursors c WHERE c.tenant = l.tenant AND lane = 'alerts'), 0)
        ) AS alert_feed
    FROM logs l ORDER BY tenant";

impl NodeContext {
    /// The lags are the same on every node, whichever of them does the work.
    pub async fn lags(&self) -> Result<Vec<Lag>, StoreError> {
        bounded(sqlx::query_as(LAGS).fetch_all(self.store().pool())).await
    }
}
