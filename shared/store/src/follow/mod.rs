//! Help for tasks that follow the logs behind a cursor.

pub(crate) mod alerts;
pub(crate) mod tree;

use std::{fmt::Display, time::Duration};

use gatebook_domain::Position;
use sqlx::{PgConnection, PgExecutor};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use crate::{Log, Store, StoreError, bounded, log::tenant_named};

/// This process's commits are noticed at once, and those of other nodes within this time.
const POLL: Duration = Duration::from_millis(100);
const STANDBY_POLL: Duration = Duration::from_millis(500);

pub struct Follower {
    store: Store,
    appended: watch::Receiver<()>,
}

impl Store {
    pub fn follower(&self) -> Follower {
        Follower { store: self.clone(), appended: self.0.appended.subscribe() }
    }
}

impl Follower {
    /// Returns when there may be new events.
    pub async fn wait(&mut self) {
        drop(timeout(POLL, self.appended.changed()).await);
    }

    /// Runs a query that gives tenants and cursors, and opens each tenant's log.
    pub async fn behind(
        &mut self,
        executor: impl PgExecutor<'_>,
        query: &'static str,
    ) -> Result<Vec<(Log, Position)>, StoreError> {
        self.appended.mark_unchanged();
        let rows: Vec<(String, Position)> =
            bounded(sqlx::query_as(query).fetch_all(executor)).await?;
        let mut logs = Vec::new();
        for (name, cursor) in rows {
            logs.push((self.store.existing_log(&tenant_named(&name)?).await?, cursor));
        }
        Ok(logs)
    }
}

/// A connection that holds an advisory lock, for work that one node at a time should do.
pub async fn take_the_lead(
    store: &Store,
    task: &str,
    mut on_standby: impl FnMut(),
) -> Result<PgConnection, StoreError> {
    // A lost cursor costs only repeated work. Behind a proxy, only its silence shows that a leader has gone.
    const SETTINGS: &str = "SET synchronous_commit = off; SET idle_session_timeout = '30s'";
    let mut connection = store.database().connection().await?;
    bounded(sqlx::raw_sql(SETTINGS).execute(&mut connection)).await?;
    let lock = || {
        sqlx::query_scalar::<_, bool>(
            "SELECT pg_try_advisory_lock(hashtextextended('gatebook ' || $1, 0))",
        )
        .bind(task)
    };
    while !bounded(lock().fetch_one(&mut connection)).await? {
        on_standby();
        sleep(STANDBY_POLL).await;
    }
    Ok(connection)
}

/// Paces a task that keeps failing, and logs an outage once rather than at every try.
pub struct Retry {
    task: &'static str,
    last_error: Option<String>,
    failures: u32,
}

impl Retry {
    pub fn new(task: &'static str) -> Self {
        Self { task, last_error: None, failures: 0 }
    }

    pub async fn failed(&mut self, error: impl Display + Send) {
        self.report(error);
        self.failures = (self.failures + 1).min(5);
        sleep(Duration::from_millis(50 << self.failures)).await;
    }

    pub fn report(&mut self, error: impl Display) {
        let error = error.to_string();
        if self.last_error.as_ref() != Some(&error) {
            tracing::warn!(
                task = self.task,
                error,
                "a background task is waiting and will try again"
            );
        }
        self.last_error = Some(error);
    }

    pub fn succeeded(&mut self) {
        self.failures = 0;
        if self.last_error.take().is_some() {
            tracing::info!(task = self.task, "a background task is running again");
        }
    }
}
