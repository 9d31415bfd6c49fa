//! The subcommands that are one call and a report.

use std::{
    io::{IsTerminal, stderr},
    path::Path,
    time::Instant,
};

use anyhow::Result;
use gatebook_config::Config;

use super::environment::{self, FEW_CONNECTIONS};

pub(super) async fn migrate() -> Result<()> {
    environment::database(FEW_CONNECTIONS).await?.migrate().await?;
    println!("The schema is up to date.");
    Ok(())
}

pub(super) fn check_config(file: &Path) -> Result<()> {
    let config = Config::load(Some(file))?;
    let tenants: Vec<_> = config.tenants().map(ToString::to_string).collect();
    let tenants = if tenants.is_empty() { "none".to_owned() } else { tenants.join(", ") };
    println!("{} is valid. Tenants: {tenants}.", file.display());
    Ok(())
}

pub(super) async fn rebuild() -> Result<()> {
    let (store, started) = (environment::store().await?, Instant::now());
    let show_progress = |done| {
        if stderr().is_terminal() {
            eprint!("{done} events\r");
        }
    };
    let events = gatebook_projector::rebuild(&store, show_progress).await?;
    println!(
        "Rebuilt the read models from {events} events in {:.1} s.",
        started.elapsed().as_secs_f64()
    );
    Ok(())
}
