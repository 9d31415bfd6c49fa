use gatebook_domain::event::Event;
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

/// Alerts are few, so each has a statement of its own. The first acknowledgement is the one that counts.
pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    for entry in entries {
        let statement = |sql| sqlx::query(sql).bind(log.tenant().as_str()).bind(entry.position);
        let statement = match &entry.data {
            Event::AlertRaised(data) => statement("INSERT INTO alerts VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING")
                .bind(entry.id.0)
                .bind(data.rule.as_str())
                .bind(data.severity.as_str()),
            Event::AlertAcknowledged(data) => {
                statement("UPDATE alerts SET acknowledgement = least(acknowledgement, $2) WHERE tenant = $1 AND id = $3").bind(data.alert_id.0)
            }
            _ => continue,
        };
        statement.execute(&mut *connection).await?;
    }
    Ok(())
}
