//! The reads that every request makes. Like the writer, one task takes whatever arrived during its last
//! round trip, and asks for all of it at once. A lookup is sent only after it was asked for, so it sees
//! every commit before that.

use std::time::Duration;

use sqlx::PgConnection;
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, timeout},
};

use crate::{Database, StoreError, bounded, own_thread::OwnThread};

const CAPACITY: usize = 8192;
const BATCH_LIMIT: usize = 256;
const IDLE: Duration = Duration::from_secs(60);

pub(crate) trait Lookup: Sized + Send + Sync + 'static {
    type Row: Send;

    /// Each row with the number of the lookup that it answers, from 1.
    fn fetch(
        connection: &mut PgConnection,
        lookups: &[Self],
    ) -> impl Future<Output = sqlx::Result<Vec<(i64, Self::Row)>>> + Send;
}

pub(crate) struct Found<Row> {
    pub(crate) rows: Vec<Row>,
    /// When the query was sent to Postgres.
    pub(crate) sent_at: Instant,
}

type Reply<L> = oneshot::Sender<Result<Found<<L as Lookup>::Row>, StoreError>>;

pub(crate) struct Lookups<L: Lookup>(mpsc::Sender<(L, Reply<L>)>);

impl<L: Lookup> Lookups<L> {
    /// The task ends when this is dropped.
    pub(crate) fn start(thread: &OwnThread, database: Database) -> Self {
        let (sender, queue) = mpsc::channel(CAPACITY);
        thread.spawn(run(database, queue));
        Self(sender)
    }

    pub(crate) async fn ask(&self, lookup: L) -> Result<Found<L::Row>, StoreError> {
        let (reply, rows) = oneshot::channel();
        self.0.try_send((lookup, reply)).map_err(|_| StoreError::Overloaded)?;
        rows.await.map_err(|_| StoreError::Unavailable("lookups have stopped".to_owned()))?
    }
}

async fn run<L: Lookup>(database: Database, mut queue: mpsc::Receiver<(L, Reply<L>)>) {
    let mut connection = None;
    let mut batch = Vec::new();

    loop {
        match timeout(IDLE, queue.recv_many(&mut batch, BATCH_LIMIT)).await {
            Ok(0) => return,
            Ok(_) => {}
            Err(_) => {
                connection = None;
                continue;
            }
        }
        let (lookups, replies): (Vec<L>, Vec<_>) = batch.drain(..).unzip();
        let sent_at = Instant::now();
        match fetch(&database, &mut connection, &lookups).await {
            Ok(rows) => {
                let mut answers: Vec<_> = lookups.iter().map(|_| Vec::new()).collect();
                rows.into_iter().for_each(|(number, row)| answers[number as usize - 1].push(row));
                replies
                    .into_iter()
                    .zip(answers)
                    .for_each(|(reply, rows)| drop(reply.send(Ok(Found { rows, sent_at }))));
            }
            // Those that have queued up meanwhile would each wait as long again.
            Err(error) => {
                let queued = std::iter::from_fn(|| queue.try_recv().ok())
                    .take(CAPACITY)
                    .map(|(_, reply)| reply);
                replies
                    .into_iter()
                    .chain(queued)
                    .for_each(|reply| drop(reply.send(Err(error.clone()))));
            }
        }
    }
}

/// Keeps a connection only if it answered. One that was kept may have been closed since, so a new one has a try too.
async fn fetch<L: Lookup>(
    database: &Database,
    kept: &mut Option<PgConnection>,
    lookups: &[L],
) -> Result<Vec<(i64, L::Row)>, StoreError> {
    if let Some(connection) = kept
        && let Ok(rows) = bounded(L::fetch(connection, lookups)).await
    {
        return Ok(rows);
    }
    *kept = None;
    let mut connection = database.connection().await?;
    let rows = bounded(L::fetch(&mut connection, lookups)).await?;
    *kept = Some(connection);
    Ok(rows)
}

/// One column of some rows, to bind as an array.
pub fn column<Row, T>(rows: impl IntoIterator<Item = Row>, value: impl Fn(Row) -> T) -> Vec<T> {
    rows.into_iter().map(value).collect()
}
