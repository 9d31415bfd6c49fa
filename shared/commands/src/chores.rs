//! A node's chores, such as clearing up after flows that were never finished and attempts whose node died.

use std::time::Duration;

use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{Seconds, TenantId};
use gatebook_store::Retry;
use uuid::Uuid;

use crate::{
    Commands, Failure,
    admin::{reads, unlisted_proxy},
    sign_in::{captcha::health, gate, screening::refusals},
};

const INTERVAL: Duration = Duration::from_secs(2);
/// Any connection can pass for a node of the earlier release, so none holds the upgrade open for longer.
const UPGRADE_LIMIT: Seconds = 86_400;
const GUARD_INTERVAL: Duration = Duration::from_millis(500);

/// Never returns. Commands check expiry themselves, so nothing is admitted for want of it.
pub async fn sweep_forever(commands: Commands) {
    let refresh_files = || {
        let own = commands.clone();
        let refreshed = tokio::task::spawn_blocking(move || own.address_files().refresh());
        async { refreshed.await.map_err(Failure::internal) }
    };
    tokio::join!(
        repeat("sweeper", || sweep(&commands)),
        repeat("prober", || health::probe_providers(&commands)),
        repeat("counter", || refusals::record_counts(&commands)),
        repeat("reads", || reads::record_repeats(&commands, commands.now())),
        repeat("proxies", || unlisted_proxy::save(&commands)),
        repeat("files", refresh_files),
    );
}

/// Waits for the commands whose callers hung up, and records what has only been counted.
pub async fn drain(commands: &Commands) {
    commands.0.detached.finish().await;
    if let Err(error) = refusals::record_counts(commands).await {
        tracing::warn!(%error, "the last counts of refusals were not recorded");
    }
    if let Err(error) = reads::record_repeats(commands, commands.now() + reads::FOLD).await {
        tracing::warn!(%error, "the last counts of repeated reads were not recorded");
    }
}

/// Never returns. Every node runs it, since any role can come across a forged row.
pub async fn guard_store_forever(commands: Commands) {
    let store = commands.store();
    let report = || async { Ok(store.report_findings(&system_origin(), commands.now()).await?) };
    tokio::join!(repeat_every(GUARD_INTERVAL, "alarms", report), finish_upgrade(&commands));
}

async fn finish_upgrade(commands: &Commands) {
    if !commands.store().is_upgrading() {
        return;
    }
    tracing::warn!(
        "nodes of the earlier release are connected, so events without a MAC are believed until the last has gone, and for a day at most"
    );
    let deadline = commands.now() + UPGRADE_LIMIT;
    let mut retry = Retry::new("upgrade");
    while commands.store().is_upgrading() {
        tokio::time::sleep(GUARD_INTERVAL).await;
        let store = commands.store();
        let finished = if commands.now() < deadline {
            store.finish_upgrade_if_ready().await
        } else {
            store.finish_upgrade().await
        };
        if let Err(error) = finished {
            retry.failed(error).await;
        }
    }
    tracing::info!("the upgrade is finished");
}

/// One account that cannot be swept does not keep the others from it.
pub async fn sweep(commands: &Commands) -> Result<(), Failure> {
    commands.0.sessions.age();
    commands.store().delete_expired(commands.now()).await?;
    let mut result = Ok(());
    for (tenant, stream) in commands.store().overdue_reservations(commands.now()).await? {
        match sweep_account(commands, &tenant, stream).await {
            Ok(()) | Err(Failure::Conflict) => {}
            Err(error @ Failure::Unavailable(_)) => return Err(error),
            Err(error) => result = Err(error),
        }
    }
    result
}

async fn sweep_account(
    commands: &Commands,
    tenant: &TenantId,
    stream: Uuid,
) -> Result<(), Failure> {
    let Some(tenant) = commands.tenant(tenant, Freshness::Recent).await? else { return Ok(()) };
    let Some(mut loaded) = tenant.log.load_account(stream).await? else { return Ok(()) };
    let call = commands.call(tenant, system_origin());
    gate::abandon_overdue(&call, &mut loaded).await.map(drop)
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
