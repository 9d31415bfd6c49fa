use std::{
    collections::BTreeMap,
    io::{ErrorKind, Write, stdout},
};

use anyhow::{Result, bail};
use gatebook_domain::{Position, TenantId, event::Event};
use gatebook_store::{Entry, Follower, Retry, Store, StoreError};

use super::environment;

const BATCH: i64 = 500;
const SIZES: &str = "SELECT tenant, size FROM logs ORDER BY tenant";

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Only this tenant's events
    #[arg(long)]
    tenant: Option<TenantId>,
    /// Only these types
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = Event::known_type)]
    types: Vec<&'static str>,
    /// How many of each tenant's past events to go back
    #[arg(short = 'n', long, default_value_t = 10, conflicts_with = "from")]
    last: u32,
    /// Start at this position instead
    #[arg(long, value_name = "POSITION", value_parser = 0..Position::MAX)]
    from: Option<Position>,
    /// Stop at the end of the log
    #[arg(long)]
    no_follow: bool,
}

struct Tail {
    arguments: Arguments,
    store: Store,
    follower: Follower,
    cursors: BTreeMap<TenantId, Position>,
}

/// Reads the log itself, so it takes nothing from any queue.
pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let store = environment::store().await?;
    let mut tail = Tail { arguments, follower: store.follower(), store, cursors: BTreeMap::new() };
    tail.place_cursors().await?;
    let mut retry = Retry::new("tail");
    loop {
        match tail.next_events().await {
            Ok(Some(entries)) => match print(&entries) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(()),
                printed => printed?,
            },
            Ok(None) if tail.arguments.no_follow => return Ok(()),
            Ok(None) => {
                retry.succeeded();
                tail.follower.wait().await;
            }
            Err(error @ StoreError::Unavailable(_)) if !tail.arguments.no_follow => {
                retry.failed(error).await
            }
            Err(error) => return Err(error.into()),
        }
    }
}

impl Tail {
    async fn place_cursors(&mut self) -> Result<()> {
        let Arguments { last, from, .. } = self.arguments;
        for (log, size) in self.follower.behind(self.store.pool(), SIZES).await? {
            let start = from.unwrap_or((size - Position::from(last)).max(0));
            self.cursors.insert(log.tenant().clone(), start);
        }
        if let Some(tenant) =
            self.arguments.tenant.as_ref().filter(|it| !self.cursors.contains_key(it))
        {
            bail!("there is no tenant named {tenant}");
        }
        Ok(())
    }

    /// None at the end of every log. The cursors move only if the whole round succeeds.
    async fn next_events(&mut self) -> Result<Option<Vec<Entry>>, StoreError> {
        let Arguments { tenant, types, .. } = &self.arguments;
        let mut entries = Vec::new();
        for (log, size) in self.follower.behind(self.store.pool(), SIZES).await? {
            let next = self.cursors.get(log.tenant()).copied().unwrap_or(0);
            if next < size && tenant.as_ref().is_none_or(|only| only == log.tenant()) {
                entries.extend(
                    log.read_from(&mut *self.store.pool().acquire().await?, next, BATCH).await?,
                );
            }
        }
        self.cursors.extend(entries.iter().map(|entry| (entry.tenant.clone(), entry.position + 1)));
        let any = !entries.is_empty();
        entries.retain(|entry| types.is_empty() || types.contains(&entry.type_name));
        Ok(any.then_some(entries))
    }
}

fn print(entries: &[Entry]) -> std::io::Result<()> {
    let mut output = stdout().lock();
    entries.iter().try_for_each(|entry| writeln!(output, "{}", serde_json::to_string(entry)?))
}
