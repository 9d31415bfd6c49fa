//! Any user can ask for their own history, which takes long reads. So they take turns, and leave
//! most of the database's connections to others.

use gatebook_domain::{TenantId, UserId};
use tokio::sync::{Mutex, Semaphore};

use crate::{Call, Failure, concurrency::in_use::InUse};

const AT_ONCE: usize = 2;
const WAITING_PER_USER: usize = 16;

pub(crate) struct Readers {
    users: InUse<(TenantId, UserId), Mutex<()>>,
    node: Semaphore,
}

impl Default for Readers {
    fn default() -> Self {
        Self { users: InUse::default(), node: Semaphore::new(AT_ONCE) }
    }
}

/// Runs `read` in its turn. Also says whether the read models were still behind.
pub async fn read_in_turn<T, E: Into<Failure>>(
    call: &Call,
    user: UserId,
    read: impl Future<Output = Result<T, E>>,
) -> Result<(T, bool), Failure> {
    let Readers { users, node } = &call.commands.0.own_history;
    let queue = users.join((call.log().tenant().clone(), user), WAITING_PER_USER);
    let queue = queue.ok_or(Failure::Overloaded)?;
    let _next = queue.lock().await;
    let stale = !call.node().wait_for_read_models(call.log()).await?;
    let _turn = node.acquire().await.map_err(Failure::internal)?;
    Ok((read.await.map_err(Into::into)?, stale))
}
