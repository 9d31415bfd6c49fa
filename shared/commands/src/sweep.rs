//! A node's chores, such as clearing up after flows that were never finished and tries whose node died.

use std::time::Duration;

use gatebook_domain::{Actor, Client, Origin, RequestId, TenantId};
use gatebook_store::Retry;
use uuid::Uuid;

use crate::{Commands, Failure, Freshness};

const INTERVAL: Duration = Duration::from_secs(2);
const GUARD_INTERVAL: Duration = Duration::from_millis(500);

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
            repeat("reads", || self.record_repeated_reads(self.now())),
            repeat("proxies", || self.save_unlisted_proxy()),
            repeat("files", refresh_files),
        );
    }

    /// Never returns. Every node runs it, since any role can come across a forged row.
    pub async fn guard_store_forever(self) {
        let store = self.store();
        let report =
            || async { Ok(store.report_findings(&Self::system_origin(), self.now()).await?) };
        tokio::join!(repeat_every(GUARD_INTERVAL, "alarms", report), self.finish_upgrade());
    }

    async fn finish_upgrade(&self) {
        if !self.store().is_upgrading() {
            return;
        }
        tracing::warn!(
            "nodes of the earlier release are connected, so events without a MAC are believed until the last has gone"
        );
        let mut retry = Retry::new("upgrade");
        while self.store().is_upgrading() {
            tokio::time::sleep(GUARD_INTERVAL).await;
            if let Err(error) = self.store().finish_upgrade_if_ready().await {
                retry.failed(error).await;
            }
        }
        tracing::info!("the upgrade is finished");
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
    repeat_every(INTERVAL, task, work).await;
}

async fn repeat_every<Work: Future<Output = Result<(), Failure>>>(
    interval: Duration,
    task: &'static str,
    work: impl Fn() -> Work,
) {
    let mut retry = Retry::new(task);
    loop {
        tokio::time::sleep(interval).await;
        match work().await {
            Ok(()) => retry.succeeded(),
            Err(error) => retry.failed(error).await,
        }
    }
}
