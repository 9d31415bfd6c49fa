use gatebook_context::NodeContext;
use gatebook_store::{Follower, Retry, Store, StoreError, bounded, pacing::PROJECTOR_REST};

use crate::{BEHIND, project_batch};

/// Never returns. It is safe to drop at any point.
pub async fn run(node: NodeContext) {
    tokio::join!(project_forever(&node), crate::expiry::expire_forever(&node));
}

async fn project_forever(node: &NodeContext) {
    let store = node.store();
    let mut follower = store.follower();
    let mut retry = Retry::new("projector");
    loop {
        match round(store, &mut follower).await {
            Ok(more) => {
                retry.succeeded();
                if !more {
                    node.until_read_models_are_wanted(node.rest(PROJECTOR_REST)).await;
                }
            }
            Err(error) => retry.failed(error).await,
        }
    }
}

/// One batch for each tenant that is behind. True if any has more waiting.
async fn round(store: &Store, follower: &mut Follower) -> Result<bool, StoreError> {
    let mut more = false;
    let mut damage = None;
    for (log, _) in follower.behind(store.pool(), BEHIND).await? {
        let mut connection = store.pool().acquire().await?;
        match bounded(project_batch(&mut connection, &log)).await {
            Ok((_, has_more)) => more |= has_more,
            // One tenant's trouble does not hold up the others.
            Err(error) => {
                connection.close_on_drop();
                damage = Some(error);
            }
        }
    }
    damage.filter(|_| !more).map_or(Ok(more), Err)
}
