use std::io::{IsTerminal, stderr};

use anyhow::{Context, Result};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

/// Lines wait here for their own thread. If nobody reads them, they are dropped: sign-ins go on.
const BUFFERED_LINES: usize = 8192;

/// Logs to standard error: text on a terminal, and otherwise one JSON object a line.
///
/// Other crates' messages are left out, since nothing keeps a query or a URL out of them.
pub(crate) fn start() -> Result<WorkerGuard> {
    let level = match std::env::var("GATEBOOK_LOG") {
        Ok(name) if !name.is_empty() => {
            name.parse().ok().context("GATEBOOK_LOG must be off, error, warn, info or debug")?
        }
        _ => LevelFilter::INFO,
    };
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(BUFFERED_LINES)
        .finish(std::io::BufWriter::new(stderr()));
    let layer = fmt::layer().with_writer(writer).with_target(false);
    let layer = if stderr().is_terminal() {
        layer.boxed()
    } else {
        layer.json().flatten_event(true).boxed()
    };
    tracing_subscriber::registry()
        .with(layer)
        .with(Targets::new().with_target("gatebook", level))
        .init();
    Ok(guard)
}
