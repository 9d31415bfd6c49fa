//! Signs each log's tree, and never one that does not extend the last or that has an event which
//! no node wrote.
//!
//! The last one is in the database, where its signature shows a forgery, and in this node's memory,
//! where a rollback of the database shows. Any number of nodes can sign: they take turns.

mod grow;
mod integrity_scan;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use gatebook_context::{Checkpoints, NodeContext, SignError, system_origin};
use gatebook_domain::{
    Position, Seconds, TenantId, Time,
    event::{IntegrityFault, LogIntegrityFailed},
};
use gatebook_merkle::Checkpoint;
use gatebook_store::{Log, Retry, StoreError};
use parking_lot::Mutex;
use tokio::time::sleep;

use self::grow::Growth;

const INTERVAL: Duration = Duration::from_secs(1);
/// How long a request waits for a signer that is behind.
const PATIENCE: Duration = Duration::from_secs(20);
/// Looking at a broken log again can mean reading all of it.
const HALT: Seconds = 60;

const BEHIND: &str = "
    SELECT tenant, l.size FROM logs l LEFT JOIN checkpoints c USING (tenant)
    WHERE l.size IS DISTINCT FROM c.size";

/// Clones share their memory.
#[derive(Clone)]
pub struct Signer {
    node: NodeContext,
    memory: Arc<Mutex<HashMap<TenantId, Memory>>>,
}

#[derive(Clone, Default)]
struct Memory {
    last: Option<Checkpoint>,
    halted_until: Option<Time>,
}

impl Checkpoints for Signer {
    fn current<'a>(&'a self, log: &'a Log) -> BoxFuture<'a, Result<Checkpoint, SignError>> {
        Box::pin(async move {
            let size = log.size().await?.cast_unsigned();
            let started = Instant::now();
            while started.elapsed() < PATIENCE {
                match self.sign(log, Growth::FromTiles).await {
                    Ok(checkpoint) if checkpoint.head.size < size => {}
                    Err(SignError::Busy) => sleep(Duration::from_millis(10)).await,
                    signed => return signed,
                }
            }
            Err(SignError::Busy)
        })
    }
}

impl Signer {
    pub fn new(node: NodeContext) -> Self {
        Self { node, memory: Arc::default() }
    }

    /// Never returns. The future is safe to drop at any point.
    pub async fn run(self) {
        tokio::join!(self.sign_forever(), self.scan_forever());
    }

    async fn sign_forever(&self) {
        let mut retry = Retry::new("signer");
        loop {
            match self.round().await {
                Ok(true) => {}
                Ok(false) => {
                    retry.succeeded();
                    sleep(INTERVAL).await;
                }
                Err(error) => retry.failed(error).await,
            }
        }
    }

    /// True if a log has a backlog still. One tenant's trouble does not hold up the others.
    async fn round(&self) -> Result<bool, StoreError> {
        let store = self.node.store();
        let mut result = Ok(false);
        for (log, size) in store.follower().behind(store.pool(), BEHIND).await? {
            let before = self.memory_of(log.tenant()).last.map(|it| it.head);
            match self.sign(&log, Growth::FromTiles).await {
                Ok(Checkpoint { head, .. })
                    if head.size < size.cast_unsigned() && Some(head) != before =>
                {
                    result = result.map(|_| true);
                }
                Err(SignError::Store(error)) => result = Err(error),
                _ => {}
            }
        }
        result
    }

    async fn sign(&self, log: &Log, growth: Growth) -> Result<Checkpoint, SignError> {
        let memory = self.memory_of(log.tenant());
        let now = self.node.now();
        if memory.halted_until.is_some_and(|until| now < until) {
            return Err(SignError::Halted);
        }
        let signed = grow::sign(log, memory.last.as_ref(), growth).await;
        {
            let mut all = self.memory.lock();
            let memory = all.entry(log.tenant().clone()).or_default();
            match &signed {
                Ok(new)
                    if memory.last.as_ref().is_none_or(|it| {
                        it.head.size < new.head.size || it.origin != new.origin
                    }) =>
                {
                    memory.last = Some(new.clone())
                }
                Err(SignError::Broken(_)) => memory.halted_until = Some(now + HALT),
                _ => {}
            }
        }
        if let Err(SignError::Broken(alarm)) = &signed {
            self.raise(log, alarm.clone()).await?;
        }
        signed
    }

    async fn raise(&self, log: &Log, finding: LogIntegrityFailed) -> Result<(), StoreError> {
        log.raise_alarm(finding, &system_origin(), self.node.now()).await
    }

    fn memory_of(&self, tenant: &TenantId) -> Memory {
        self.memory.lock().get(tenant).cloned().unwrap_or_default()
    }
}

fn broken(fault: IntegrityFault, position: Option<u64>) -> LogIntegrityFailed {
    LogIntegrityFailed::of_event(fault, position.map(|it| it as Position))
}
