use std::{
    num::NonZero,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::Duration,
};

use gatebook_domain::{Secret, account::password::Password};
use tokio::sync::{Semaphore, SemaphorePermit, oneshot};

use super::{
    HashError, Kernel,
    foreign::ForeignHash,
    kernel::{Hasher, checked_dummy_hash},
};

/// A slot is held through a commit before its hash, so a thread needs several to stay busy.
const SLOTS_PER_THREAD: usize = 4;
/// A few seconds of work. More than this is refused at once.
const WAITERS_PER_THREAD: usize = 256;
/// A thread that has been idle for this long gives its 19 MiB back.
const IDLE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce(&mut Hasher) + Send>;

pub struct HashPool {
    jobs: flume::Sender<Job>,
    threads: usize,
    slots: Semaphore,
    waiting_room: Semaphore,
    dummy_hash: Secret,
    computed: Arc<AtomicU64>,
}

/// The right to have a hash computed soon.
pub struct HashSlot<'pool> {
    pool: &'pool HashPool,
    _permit: SemaphorePermit<'pool>,
}

impl HashPool {
    /// Starts one thread per core, unless told how many. They end when the pool is dropped.
    pub fn start(kernel: Kernel, threads: Option<NonZero<usize>>) -> Result<Self, HashError> {
        let threads =
            threads.or_else(|| thread::available_parallelism().ok()).map_or(1, usize::from);
        let dummy_hash = checked_dummy_hash(kernel)?;
        let (jobs, queue) = flume::bounded(threads * SLOTS_PER_THREAD);
        for _ in 0..threads {
            let queue = queue.clone();
            thread::Builder::new().name("hash".to_owned()).spawn(move || work(kernel, &queue))?;
        }
        Ok(Self {
            jobs,
            threads,
            slots: Semaphore::new(threads * SLOTS_PER_THREAD),
            waiting_room: Semaphore::new(threads * WAITERS_PER_THREAD),
            dummy_hash,
            computed: Arc::default(),
        })
    }

    pub fn free_slot(&self) -> Option<HashSlot<'_>> {
        self.slots.try_acquire().ok().map(|permit| HashSlot { pool: self, _permit: permit })
    }

    pub async fn slot(&self) -> Result<HashSlot<'_>, HashError> {
        let _seat = self.waiting_room.try_acquire().map_err(|_| HashError::Overloaded)?;
        let permit = self.slots.acquire().await.map_err(|_| HashError::Failed)?;
        Ok(HashSlot { pool: self, _permit: permit })
    }

    /// The passwords that hold a slot, and those that wait for one.
    pub fn load(&self) -> (usize, usize) {
        (
            self.threads * SLOTS_PER_THREAD - self.slots.available_permits(),
            self.threads * WAITERS_PER_THREAD - self.waiting_room.available_permits(),
        )
    }

    /// How many hashes the pool has computed.
    pub fn computed(&self) -> u64 {
        self.computed.load(Ordering::Relaxed)
    }
}

impl HashSlot<'_> {
    pub async fn hash(&self, password: &Password) -> Result<Secret, HashError> {
        let password = password.clone();
        self.run(move |hasher| hasher.hash(password.expose().as_bytes())).await
    }

    /// With no hash to check against, it does the same work and answers no.
    pub async fn verify(
        &self,
        password: &Password,
        hash: Option<&Secret>,
    ) -> Result<bool, HashError> {
        let password = password.clone();
        let against = hash.unwrap_or(&self.pool.dummy_hash).clone();
        let matched = self.run(move |hasher| match ForeignHash::of_stored(&against) {
            Some(foreign) => foreign.matches(password.as_typed()).ok_or(HashError::Failed),
            None => hasher.verify(password.expose().as_bytes(), against.expose()),
        });
        Ok(matched.await? && hash.is_some())
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Hasher) -> Result<T, HashError> + Send + 'static,
    ) -> Result<T, HashError> {
        let (reply, result) = oneshot::channel();
        let computed = Arc::clone(&self.pool.computed);
        let job: Job = Box::new(move |hasher| {
            let result = work(hasher);
            computed.fetch_add(1, Ordering::Relaxed);
            drop(reply.send(result));
        });
        self.pool.jobs.try_send(job).map_err(|_| HashError::Overloaded)?;
        result.await.map_err(|_| HashError::Failed)?
    }
}

fn work(kernel: Kernel, queue: &flume::Receiver<Job>) {
    while let Ok(first) = queue.recv() {
        let Ok(mut hasher) = Hasher::new(kernel) else { continue };
        first(&mut hasher);
        while let Ok(job) = queue.recv_timeout(IDLE) {
            job(&mut hasher);
        }
    }
}
