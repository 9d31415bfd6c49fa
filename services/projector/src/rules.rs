//! Runs the alert rules behind a cursor of their own, which a rebuild leaves alone.
//!
//! No alert is raised twice. One node at a time does this. A commit needs the tenant's count of
//! alerts to be what this node last saw, and whoever starts goes on after the last alert's evidence.

use std::{collections::HashMap, convert::Infallible};

use gatebook_context::{NodeContext, system_origin};
use gatebook_domain::{
    Position, Seconds, TenantId, Time,
    alerts::{Alert, InForce, Rules},
    event::{Event, Rule},
    settings::Settings,
};
use gatebook_store::{
    AlertCount, Entry, Log, Retry, StoreError, bounded, pacing::NOTICE_REST, take_the_lead,
};
use sqlx::PgConnection;

use crate::BATCH;

/// How far back a node reads in order to have the counts that its forerunner had.
const WARM_UP: Position = 20_000;
/// Repeats of alerts before these are not folded after a change of node.
const REMEMBERED_ALERTS: i64 = 2000;
/// A tenant that has been quiet for longer than any window takes no memory.
const IDLE: Seconds = 3600;

const BEHIND: &str = "
    SELECT tenant, coalesce(next, 0) FROM logs LEFT JOIN rule_cursors USING (tenant)
    WHERE size > coalesce(next, 0)";

/// One tenant, with everything before `next` seen.
struct Watch {
    rules: Rules,
    settings: Settings,
    count: AlertCount,
    next: Position,
    used_at: Time,
}

/// Never returns. Give it a task of its own, so that no query on a read model waits while it warms up.
pub async fn raise_alerts(node: NodeContext) {
    let mut retry = Retry::new("alert rules");
    loop {
        let Err(error) = lead(&node, &mut retry).await;
        retry.failed(error).await;
    }
}

async fn lead(node: &NodeContext, retry: &mut Retry) -> Result<Infallible, StoreError> {
    let mut connection = take_the_lead(node.store(), "rules", || {}).await?;
    let (mut follower, mut watches) = (node.store().follower(), HashMap::<TenantId, Watch>::new());
    let mut damage = Retry::new("alert rules");
    loop {
        let mut more = false;
        for (log, cursor) in follower.behind(&mut connection, BEHIND).await? {
            // A watch that fails midway has counted what it did not raise, so it is not kept.
            let step = async {
                let mut watch = match watches.remove(log.tenant()) {
                    Some(watch) if watch.next >= cursor => watch,
                    _ => Watch::resume(&mut connection, &log, cursor).await?,
                };
                let is_full = watch.step(&mut connection, &log, node.now()).await?;
                watches.insert(log.tenant().clone(), watch);
                Ok(is_full)
            };
            match step.await {
                Ok(is_full) => more |= is_full,
                Err(StoreError::Conflict) => more = true,
                Err(error @ StoreError::Damaged(_)) => damage.report(error),
                Err(error) => return Err(error),
            }
        }
        retry.succeeded();
        if !more {
            watches.retain(|_, watch| node.now() < watch.used_at + IDLE);
            tokio::time::sleep(NOTICE_REST).await;
            follower.wait().await;
        }
    }
}

impl Watch {
    async fn resume(
        connection: &mut PgConnection,
        log: &Log,
        cursor: Position,
    ) -> Result<Self, StoreError> {
        let mut rules = Rules::default();
        let count = log.alert_count().await?;
        let mut next = cursor;
        for alert in log
            .read_alerts(connection, (count.0 - REMEMBERED_ALERTS).max(0), REMEMBERED_ALERTS)
            .await?
        {
            rules.remember(alert.recorded());
            if let Event::AlertRaised(data) = &alert.data
                && data.rule != Rule::LogIntegrity
            {
                next = next.max(data.evidence.last().map_or(0, |last| last + 1));
            }
        }
        let first = (next - WARM_UP).max(0);
        let mut watch = Self {
            rules,
            settings: settings_before(log, first).await?,
            count,
            next,
            used_at: Time::default(),
        };
        for start in (first..next).step_by(BATCH as usize) {
            // Damage among events that the rules have seen must not keep them from new ones.
            match log.read_from(connection, start, BATCH.min(next - start)).await {
                Err(StoreError::Damaged(_)) => {
                    watch.settings = settings_before(log, next.min(start + BATCH)).await?
                }
                entries => watch.feed(log, &entries?, Rules::warm_up).await?,
            }
        }
        Ok(watch)
    }

    /// True if the batch was full.
    async fn step(
        &mut self,
        connection: &mut PgConnection,
        log: &Log,
        now: Time,
    ) -> Result<bool, StoreError> {
        let entries = log.read_from(connection, self.next, BATCH).await?;
        let mut alerts = Vec::new();
        self.feed(log, &entries, |rules, event, settings| {
            alerts.extend(rules.observe(event, settings))
        })
        .await?;
        self.raise(log, alerts, now).await?;
        (self.next, self.used_at) = (self.next + entries.len() as Position, now);
        let advance = sqlx::query(
            "INSERT INTO rule_cursors VALUES ($1, $2) ON CONFLICT (tenant) DO UPDATE SET next = $2",
        );
        bounded(advance.bind(log.tenant().as_str()).bind(self.next).execute(connection)).await?;
        Ok(entries.len() >= BATCH as usize)
    }

    async fn feed(
        &mut self,
        log: &Log,
        entries: &[Entry],
        mut each: impl FnMut(&mut Rules, gatebook_domain::event::Recorded<'_>, InForce<'_>),
    ) -> Result<(), StoreError> {
        for entry in entries {
            let before = match entry.data {
                Event::SettingsChanged(_) => Some(std::mem::replace(
                    &mut self.settings,
                    settings_before(log, entry.position + 1).await?,
                )),
                _ => None,
            };
            let settings = InForce {
                before: before.as_ref().unwrap_or(&self.settings),
                after: &self.settings,
            };
            each(&mut self.rules, entry.recorded(), settings);
        }
        Ok(())
    }

    async fn raise(&mut self, log: &Log, alerts: Vec<Alert>, now: Time) -> Result<(), StoreError> {
        if alerts.is_empty() {
            return Ok(());
        }
        let mut change = log.change(&system_origin(), now).await?;
        for mut alert in alerts {
            let account = match alert.user_id {
                Some(user) => match log.load_user(user).await {
                    Err(StoreError::Damaged(_)) => None,
                    account => account?,
                },
                None => None,
            };
            if alert.user_id.is_some() && account.is_none() {
                alert.personal = Default::default();
            }
            change.raise(&mut self.count, account.as_ref(), alert)?;
        }
        change.commit().await
    }
}

async fn settings_before(log: &Log, position: Position) -> Result<Settings, StoreError> {
    let layers = match log.tenant_before(position).await {
        Err(StoreError::Damaged(_)) => {
            log.tenant_before_damage().await?.stream.state().layers.clone()
        }
        tenant => tenant?.layers,
    };
    Ok(layers.resolve().unwrap_or_default())
}
