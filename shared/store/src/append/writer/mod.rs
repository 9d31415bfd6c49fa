//! Group commit. One task per process takes whatever arrived during the last commit, and appends
//! it in one round trip. A conflict rejects only the change that it concerns.

mod link;
pub(crate) mod rows;

use std::{
    collections::{BTreeSet, HashSet, VecDeque},
    time::Duration,
};

use gatebook_domain::TenantId;
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep_until},
};
use uuid::Uuid;

use self::{link::Link, rows::Rows};
use crate::{
    Database, StoreError, database::within, own_thread::OwnThread, pacing::BUSY_COMMIT_BATCH,
};

const QUEUE_CAPACITY: usize = 4096;
/// The most changes that one commit takes from each queue.
const BATCH_LIMIT: usize = 512;
/// A batch of this size waits no longer.
const GATHER_COUNT: usize = 64;
const COMMIT_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
pub(crate) enum Priority {
    /// Committed at once.
    Command,
    /// A command that may wait to share its commit, because it has to wait for the cores anyway.
    CanWait,
    /// Refusals have a queue of their own, so that a flood of them takes no command's place.
    Refusal,
}

struct Job {
    priority: Priority,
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
    pub(crate) fn start(
        thread: &OwnThread,
        database: Database,
        appended: watch::Sender<()>,
    ) -> Self {
        let (commands, command_queue) = mpsc::channel(QUEUE_CAPACITY);
        let (refusals, refusal_queue) = mpsc::channel(QUEUE_CAPACITY);
        let queues =
            Queues { commands: command_queue, refusals: refusal_queue, deferred: VecDeque::new() };
        thread.spawn(run(queues, Link::new(database), appended));
        Self { commands, refusals }
    }

    pub(crate) fn queued(&self) -> usize {
        2 * QUEUE_CAPACITY - self.commands.capacity() - self.refusals.capacity()
    }

    pub(crate) async fn commit(
        &self,
        priority: Priority,
        tenant: TenantId,
        rows: Rows,
    ) -> Result<(), StoreError> {
        let queue = match priority {
            Priority::Command | Priority::CanWait => &self.commands,
            Priority::Refusal => &self.refusals,
        };
        let (reply, result) = oneshot::channel();
        queue
            .try_send(Job { priority, tenant, rows, reply })
            .map_err(|_| StoreError::Overloaded)?;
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

struct Queues {
    commands: mpsc::Receiver<Job>,
    refusals: mpsc::Receiver<Job>,
    /// The changes that overlapped one in the last batch. They take no new command's place.
    deferred: VecDeque<Job>,
}

impl Queues {
    async fn next_batch(&mut self) -> Option<Batch> {
        let mut jobs = std::mem::take(&mut self.deferred);
        let mut deadline = (!jobs.is_empty()).then(Instant::now);
        while deadline.is_none_or(|it| Instant::now() < it) && jobs.len() < GATHER_COUNT {
            let job = tokio::select! {
                biased;
                job = self.commands.recv() => job?,
                job = self.refusals.recv() => job?,
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => break,
            };
            let due = match job.priority {
                Priority::Command | Priority::Refusal => Instant::now(),
                Priority::CanWait => Instant::now() + BUSY_COMMIT_BATCH,
            };
            deadline = Some(deadline.map_or(due, |it| it.min(due)));
            jobs.push_back(job);
        }
        jobs.extend(std::iter::from_fn(|| self.commands.try_recv().ok()).take(BATCH_LIMIT));
        jobs.extend(std::iter::from_fn(|| self.refusals.try_recv().ok()).take(BATCH_LIMIT));
        let mut batch = Batch::default();
        self.deferred.extend(jobs.into_iter().filter_map(|job| batch.add(job)));
        for job in self.deferred.drain(self.deferred.len().min(QUEUE_CAPACITY)..) {
            drop(job.reply.send(Err(StoreError::Overloaded)));
        }
        Some(batch)
    }
}

async fn run(mut queues: Queues, mut link: Link, appended: watch::Sender<()>) {
    while let Some(batch) = queues.next_batch().await {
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

#[cfg(test)]
mod tests {
    use super::{rows::GuardRow, *};

    fn queues() -> (Writer, Queues) {
        let ((commands, command_queue), (refusals, refusal_queue)) =
            (mpsc::channel(2 * QUEUE_CAPACITY), mpsc::channel(1));
        let queues =
            Queues { commands: command_queue, refusals: refusal_queue, deferred: VecDeque::new() };
        (Writer { commands, refusals }, queues)
    }

    fn send(
        writer: &Writer,
        priority: Priority,
        stream: u128,
    ) -> oneshot::Receiver<Result<(), StoreError>> {
        let (mut rows, (reply, result)) = (Rows::default(), oneshot::channel());
        let stream = Uuid::from_u128(stream);
        rows.guards.push(GuardRow { change: 0, tenant: String::new(), stream, version: 0 });
        assert!(
            writer
                .commands
                .try_send(Job { priority, tenant: TenantId::system(), rows, reply })
                .is_ok()
        );
        result
    }

    #[tokio::test]
    async fn a_crowd_at_one_stream_holds_up_no_other_and_is_bounded() {
        let (writer, mut queues) = queues();
        let mut crowd: Vec<_> = (0..QUEUE_CAPACITY + BATCH_LIMIT)
            .map(|_| send(&writer, Priority::Command, 7))
            .collect();
        let _other = send(&writer, Priority::Command, 8);
        let mut sizes = Vec::new();
        for _ in 0..9 {
            sizes.push(queues.next_batch().await.unwrap().replies.len());
        }
        assert_eq!(sizes, [1, 1, 1, 1, 1, 1, 1, 1, 2]);
        assert!(matches!(crowd.pop().unwrap().try_recv(), Ok(Err(StoreError::Overloaded))));
    }

    #[tokio::test(start_paused = true)]
    async fn a_queued_attempt_waits_a_moment_for_others_and_a_command_for_none() {
        let ((writer, mut queues), start) = (queues(), Instant::now());
        let _queued = send(&writer, Priority::CanWait, 1);
        assert_eq!(queues.next_batch().await.unwrap().replies.len(), 1);
        assert_eq!(start.elapsed(), BUSY_COMMIT_BATCH);

        let _both = [send(&writer, Priority::CanWait, 2), send(&writer, Priority::Command, 3)];
        assert_eq!(queues.next_batch().await.unwrap().replies.len(), 2);
        assert_eq!(start.elapsed(), BUSY_COMMIT_BATCH);
    }
}
