//! The subcommands that are one call and a report.

use std::{
    io::{IsTerminal, Write, stderr, stdout},
    path::Path,
    time::Instant,
};

use anyhow::Result;

use super::environment::{self, FEW_CONNECTIONS};

pub(super) async fn migrate() -> Result<()> {
    environment::database(FEW_CONNECTIONS).await?.migrate().await?;
    println!("The schema is up to date.");
    Ok(())
}

pub(super) fn check_config(file: &Path) -> Result<()> {
    let config = environment::config(Some(file))?;
    crate::node::address_files(&config)?;
    environment::mailer(&config, None)?;
    for tenant in config.tenants().filter(|_| !config.server.allow_test_keys) {
        for fault in config.layers(tenant).iter().flat_map(|(_, layer)| layer.public_test_keys()) {
            eprintln!(
                "warning: `gatebook serve` will refuse this: {}",
                fault.under(&format!("tenants.{tenant}"))
            );
        }
    }
    let tenants: Vec<_> = config.tenants().map(ToString::to_string).collect();
    let tenants = if tenants.is_empty() { "none".to_owned() } else { tenants.join(", ") };
    println!("{} is valid. Tenants: {tenants}.", file.display());
    Ok(())
}

pub(super) fn print_schema() -> Result<()> {
    Ok(writeln!(stdout(), "{:#}", gatebook_config::json_schema())?)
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
