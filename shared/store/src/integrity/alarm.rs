//! Recording `LogIntegrityFailed` and its alert.

use std::collections::HashMap;

use gatebook_domain::{
    Origin, Position, Seconds, TenantId, Time,
    alerts::Alert,
    event::{IntegrityFault, LogIntegrityFailed},
};
use parking_lot::Mutex;

use super::select_events;
use crate::{Alarm, Log, Store, StoreError};

const ALARM_EVERY: Seconds = 86_400;

/// What this process has found and not yet recorded: the first finding of each kind in each tenant.
#[derive(Default)]
pub(crate) struct Findings(Mutex<HashMap<(TenantId, IntegrityFault), LogIntegrityFailed>>);

impl Store {
    /// Raises the alarm for what loads and reads have found since the last call.
    pub async fn report_findings(&self, origin: &Origin, now: Time) -> Result<(), StoreError> {
        let findings = self.0.findings.0.lock().clone();
        let mut result = Ok(());
        for (key, finding) in findings {
            let raise =
                async { self.existing_log(&key.0).await?.raise_alarm(finding, origin, now).await };
            match raise.await {
                Ok(()) => drop(self.0.findings.0.lock().remove(&key)),
                Err(error) => result = Err(error),
            }
        }
        result
    }
}

impl Log {
    /// Notes a fault in an event for the next report, and gives the error for whoever wanted the event.
    pub(crate) fn bad_event(&self, fault: IntegrityFault, position: Position) -> StoreError {
        self.note_finding(LogIntegrityFailed::of_event(fault, Some(position)));
        StoreError::damaged(format!(
            "event {position} of {} is not what a node wrote; run `gatebook integrity check`",
            self.tenant
        ))
    }

    /// Like `bad_event`, for a row of another table.
    pub(crate) fn forged_row(&self, table: &str) -> StoreError {
        self.note_finding(LogIntegrityFailed::of_row(table));
        StoreError::damaged(format!(
            "a row of {} in {table} is not what a node wrote; run `gatebook integrity check`",
            self.tenant
        ))
    }

    fn note_finding(&self, finding: LogIntegrityFailed) {
        let key = (self.tenant.clone(), finding.fault);
        self.store.0.findings.0.lock().entry(key).or_insert(finding);
    }

    /// A finding can wait for its report while a repair puts an `EventRejected` in the row's place.
    async fn has_been_repaired(&self, finding: &LogIntegrityFailed) -> Result<bool, StoreError> {
        let Some(position) = finding.position else { return Ok(false) };
        let query = select_events!("WHERE tenant = $1 AND position = $2");
        let rows =
            self.fetch_events(self.store.pool(), query.bind(self.tenant.as_str()).bind(position));
        Ok(rows
            .await?
            .iter()
            .any(|row| row.is_authentic && row.id == self.rejection_id(position).0))
    }

    /// Each kind of fault is recorded once a day, by whichever node meets it first.
    pub async fn raise_alarm(
        &self,
        finding: LogIntegrityFailed,
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        if self.has_been_repaired(&finding).await? {
            return Ok(());
        }
        let fault = finding.fault.as_str();
        tracing::error!(
            tenant = %self.tenant,
            fault,
            position = finding.position,
            table = finding.table,
            "the database holds something that no node wrote or signed"
        );
        loop {
            let mut raised = self.load_keyed_or_replace(fault, Alarm(now)).await?;
            if now < raised.value.0 {
                return Ok(());
            }
            raised.value = Alarm(now + ALARM_EVERY);
            let mut change = self.change(origin, now).await?;
            change.note_policy(&finding.clone().into())?;
            let mut alerts = self.alert_count().await?;
            // A forged alert can use up the numbers. The event is recorded all the same.
            if alerts.0 < i64::MAX {
                change.raise(&mut alerts, None, Alert::of_integrity(&finding, raised.value.0))?;
            }
            change.save(&mut raised)?;
            match change.commit().await {
                Err(StoreError::Conflict) => {}
                committed => return committed,
            }
        }
    }
}
