//! Group commit. One task per process takes whatever arrived during the last commit, and appends
//! it in one round trip. A conflict rejects only the change that it concerns.

mod link;
pub(crate) mod rows;

use std::{
    collections::{BTreeSet, HashSet, VecDeque},
    time::Duration,
};

use gatebook_domain::TenantId;
use tokio::sync::{mpsc, oneshot, watch};
use uuid::Uuid;

use self::{link::Link, rows::Rows};
use crate::{Database, StoreError, database::within};

const LANE_CAPACITY: usize = 4096;
/// From each lane. Refusals cannot take the places of commands, however many there are.
const BATCH_LIMIT: usize = 512;
const COMMIT_TIMEOUT: Duration = Duration::from_secs(20);

struct Job {
    tenant: TenantId,
    rows: Rows,
    reply: oneshot::Sender<Result<(), StoreError>>,
}

pub(crate) struct Writer {
    commands: mpsc::Sender<Job>,
    refusals: mpsc::Sender<Job>,
}

impl Writer {
    /// The task ends when the writer is dropped.
    pub(crate) fn start(database: Database, appended: watch::Sender<()>) -> Self {
        let (commands, command_lane) = mpsc::channel(LANE_CAPACITY);
        let (refusals, refusal_lane) = mpsc::channel(LANE_CAPACITY);
        let lanes =
            Lanes { commands: command_lane, refusals: refusal_lane, deferred: VecDeque::new() };
        tokio::spawn(run(lanes, Link::new(database), appended));
        Self { commands, refusals }
    }

    pub(crate) fn queued(&self) -> usize {
        2 * LANE_CAPACITY - self.commands.capacity() - self.refusals.capacity()
    }

    pub(crate) async fn commit(&self, tenant: TenantId, rows: Rows) -> Result<(), StoreError> {
        let lane = if rows.touched().next().is_some() { &self.commands } else { &self.refusals };
        let (reply, result) = oneshot::channel();
        lane.try_send(Job { tenant, rows, reply }).map_err(|_| StoreError::Overloaded)?;
        let stopped = |_| StoreError::Unavailable("the writer has stopped".to_owned());
        within(COMMIT_TIMEOUT, async { result.await.map_err(stopped)? }).await
    }
}

#[derive(Default)]
struct Batch {
    tenants: BTreeSet<TenantId>,
    rows: Rows,
    touched: HashSet<(TenantId, Uuid)>,
    replies: Vec<(i32, oneshot::Sender<Result<(), StoreError>>)>,
}

impl Batch {
    /// Gives the job back if it overlaps one in the batch: it must be checked against that one's result.
    fn add(&mut self, job: Job) -> Option<Job> {
        if job.reply.is_closed() {
            return None;
        }
        let touched: Vec<_> = job.rows.touched().map(|id| (job.tenant.clone(), id)).collect();
        if touched.iter().any(|item| self.touched.contains(item)) {
            return Some(job);
        }
        let number = self.replies.last().map_or(0, |(number, _)| number + 1);
        self.touched.extend(touched);
        self.tenants.insert(job.tenant);
        self.rows.add(number, job.rows);
        self.replies.push((number, job.reply));
        None
    }
}

struct Lanes {
    commands: mpsc::Receiver<Job>,
    refusals: mpsc::Receiver<Job>,
    deferred: VecDeque<Job>,
}

impl Lanes {
    async fn next_batch(&mut self) -> Option<Batch> {
        if self.deferred.is_empty() {
            self.deferred.push_back(tokio::select! {
                job = self.commands.recv() => job?,
                job = self.refusals.recv() => job?,
            });
        }
        let mut jobs = std::mem::take(&mut self.deferred);
        let room = BATCH_LIMIT.saturating_sub(jobs.len());
        jobs.extend(std::iter::from_fn(|| self.commands.try_recv().ok()).take(room));
        jobs.extend(std::iter::from_fn(|| self.refusals.try_recv().ok()).take(BATCH_LIMIT));

        let mut batch = Batch::default();
        self.deferred.extend(jobs.into_iter().filter_map(|job| batch.add(job)));
        Some(batch)
    }
}

async fn run(mut lanes: Lanes, mut link: Link, appended: watch::Sender<()>) {
    while let Some(batch) = lanes.next_batch().await {
        if batch.replies.is_empty() {
            continue;
        }
        let tenants: Vec<_> = batch.tenants.iter().map(TenantId::as_str).collect();
        let rejected = link.append(&tenants, &batch.rows).await;
        for (number, reply) in batch.replies {
            drop(reply.send(match &rejected {
                Ok(rejected) if rejected.contains(&number) => Err(StoreError::Conflict),
                Ok(_) => Ok(()),
                Err(error) => Err(error.clone()),
            }));
        }
        if rejected.is_ok() && !batch.rows.events.is_empty() {
            appended.send_replace(());
        }
    }
}
