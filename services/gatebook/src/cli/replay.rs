//! `gatebook feed replay`.

use anyhow::{Context, Result, ensure};
use gatebook_broker::{Broker, Topic};
use gatebook_config::ServerSettings;
use gatebook_domain::{Position, TenantId};
use gatebook_publisher::Replay;

use super::{environment, progress};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The one queue that gets them [default: gatebook.audit, or with --alerts gatebook.alerts]
    #[arg(long)]
    queue: Option<String>,
    /// Only this tenant's events [default: every tenant's]
    #[arg(long)]
    tenant: Option<TenantId>,
    /// The first position [default: 0]
    #[arg(long, value_name = "POSITION", requires = "tenant", value_parser = 0..Position::MAX)]
    from: Option<Position>,
    /// The last position, which is included [default: the end of the log]
    #[arg(long, value_name = "POSITION", requires = "tenant", value_parser = 0..Position::MAX)]
    to: Option<Position>,
    /// Send only alerts, as is always so for the queue gatebook.alerts
    #[arg(long)]
    alerts: bool,
}

pub(super) async fn run(Arguments { queue, tenant, from, to, alerts }: Arguments) -> Result<()> {
    let is_alerts = alerts || queue.as_deref() == Some(Topic::Alerts.default_queue());
    let topic = if is_alerts { Topic::Alerts } else { Topic::Events };
    let queue = queue.unwrap_or(topic.default_queue().to_owned());
    ensure!(
        queue != Topic::Checkpoints.default_queue(),
        "only the latest checkpoint is kept, so there are none to replay"
    );
    let (address, store) = (environment::required_broker()?, environment::store().await?);
    let mut ranges = Vec::new();
    for tenant in tenant.map_or(store.tenants().await?, |tenant| vec![tenant]) {
        let log = store
            .log(&tenant)
            .await?
            .with_context(|| format!("there is no tenant named {tenant}"))?;
        let size = log.size().await?;
        let range = from.unwrap_or(0)..to.map_or(size, |to| size.min(to + 1));
        ensure!(
            !range.is_empty(),
            "the range is empty: the positions of {tenant} run from 0 to {}",
            size - 1
        );
        ranges.push((log, range));
    }

    let broker = Broker::connect(&address, "replay").await?;
    if queue == topic.default_queue() {
        broker.declare_if_missing(topic, ServerSettings::default().queue_limit).await?;
    }
    let (mut replay, bar) =
        (Replay::to(&broker, &queue, topic).await?, progress::of_count("messages"));
    let mut result = Ok(());
    for (log, range) in ranges {
        result = replay
            .send(&log, range, |sent| bar.set_position(sent))
            .await
            .with_context(|| format!("the replay of {} stopped", log.tenant()));
        if result.is_err() {
            break;
        }
    }
    let sent = replay.finish().await;
    drop(bar);
    broker.close().await;
    result?;
    println!("Sent {} {} to {queue}.", sent?, topic.name());
    Ok(())
}
