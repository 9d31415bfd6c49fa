//! A node's chores, such as clearing up after flows that were never finished and tries whose node died.

use std::time::Duration;

use gatebook_domain::{Actor, Client, Origin, RequestId, TenantId};
use gatebook_store::Retry;
use uuid::Uuid;

use crate::{Commands, Failure, Freshness};

const INTERVAL: Duration = Duration::from_secs(2);

impl Commands {
    /// The origin of what Gatebook does by itself, or on a word from its command line.
    pub fn system_origin() -> Origin {
        Origin {
            actor: Actor::System,
            request_id: RequestId(Uuid::now_v7()),
            client: Client::default(),
        }
    }

    /// Never returns. Commands check expiry themselves, so nothing is admitted for want of it.
    pub async fn sweep_forever(self) {
        let refresh_files = || {
            let commands = self.clone();
            let refreshed = tokio::task::spawn_blocking(move || commands.address_files().refresh());
            async { refreshed.await.map_err(Failure::internal) }
        };
        tokio::join!(
            repeat("sweeper", || self.sweep()),
            repeat("prober", || self.probe_providers()),
            repeat("counter", || self.record_tallies()),
            repeat("files", refresh_files),
        );
    }

    /// One account that cannot be swept does not keep the others from it.
    pub async fn sweep(&self) -> Result<(), Failure> {
        self.0.sessions.age();
        self.store().delete_expired(self.now()).await?;
        let mut result = Ok(());
        for (tenant, stream) in self.store().overdue_reservations(self.now()).await? {
            match self.sweep_account(&tenant, stream).await {
                Ok(()) | Err(Failure::Conflict) => {}
                Err(error @ Failure::Unavailable(_)) => return Err(error),
                Err(error) => result = Err(error),
            }
        }
        result
    }

    async fn sweep_account(&self, tenant: &TenantId, stream: Uuid) -> Result<(), Failure> {
        let Some(tenant) = self.tenant(tenant, Freshness::Recent).await? else { return Ok(()) };
        let Some(mut loaded) = tenant.log.load_account(stream).await? else { return Ok(()) };
        self.call(tenant, Self::system_origin()).abandon_overdue(&mut loaded).await.map(drop)
    }
}

async fn repeat<Work: Future<Output = Result<(), Failure>>>(
    task: &'static str,
    work: impl Fn() -> Work,
) {
    let mut retry = Retry::new(task);
    loop {
        tokio::time::sleep(INTERVAL).await;
        match work().await {
            Ok(()) => retry.succeeded(),
            Err(error) => retry.failed(error).await,
        }
    }
}
