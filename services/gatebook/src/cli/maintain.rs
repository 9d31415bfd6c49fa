//! The subcommands that are one call and a report.

use std::{
    io::{Write, stdout},
    path::Path,
    time::Instant,
};

use anyhow::Result;
use gatebook_context::{Clock, SystemClock, system_origin};
use gatebook_domain::{TenantId, event::MasterKeyRotated, settings::Layers};
use gatebook_store::Store;

use super::{
    environment::{self, FEW_CONNECTIONS, MASTER_KEY},
    progress,
};

/// Without the master key it changes only the schema, and leaves the data to the first node.
pub(super) async fn migrate(grant: Option<String>, finish: bool) -> Result<()> {
    let database = environment::database(FEW_CONNECTIONS).await?;
    let mut is_upgrading = false;
    if finish || environment::has_master_key()? {
        let store = Store::migrate_and_open(database.clone(), environment::master_key()?).await?;
        if finish {
            store.finish_upgrade().await?;
        }
        store.report_findings(&system_origin(), SystemClock.now()).await?;
        is_upgrading = store.is_upgrading();
    } else {
        database.migrate().await?;
    }
    println!("The schema is up to date.");
    if is_upgrading {
        println!(
            "Nodes of the earlier release are connected. The upgrade finishes when the last has been replaced."
        );
    }
    if let Some(role) = grant {
        database.grant_to(&role).await?;
        println!("Nodes can run as {role}, which cannot change or delete events.");
    }
    Ok(())
}

pub(super) fn check_config(file: &Path) -> Result<()> {
    let config = environment::config(Some(file))?;
    crate::node::address_files(&config)?;
    let has_mail = environment::mailer(&config, None)?.is_some();
    for tenant in config.tenants().filter(|_| !has_mail) {
        let mut layers = Layers::default();
        config.layers(tenant).into_iter().for_each(|(layer, document)| layers.set(layer, document));
        if layers.resolve().is_ok_and(|settings| settings.registration.verify_email) {
            eprintln!("warning: tenants.{tenant}: {}", gatebook_http::NO_MAIL);
        }
    }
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
    let store = environment::store().await?;
    let started = Instant::now();
    let bar = progress::of_count("events");
    let events =
        gatebook_projector::rebuild(&store, |done| bar.set_position(done.cast_unsigned())).await?;
    drop(bar);
    println!(
        "Rebuilt the read models from {events} events in {:.1} s.",
        started.elapsed().as_secs_f64()
    );
    Ok(())
}

pub(super) async fn rotate_master_key() -> Result<()> {
    let store = environment::store().await?;
    if !store.begin_rotation().await? {
        println!(
            "The first key in {MASTER_KEY} is the only one in use. To rotate, give it as NEW,OLD."
        );
        return Ok(());
    }
    let bar = progress::of_count("keys");
    let data_keys = store.rewrap_keys(|done| bar.set_position(done)).await?;
    drop(bar);
    let system = store.existing_log(&TenantId::system()).await?;
    let mut change = system.change(&system_origin(), SystemClock.now()).await?;
    change.note_policy(&MasterKeyRotated { data_keys }.into())?;
    change.commit().await?;
    // Last, so that a rotation which stops short of its event is still unfinished.
    store.finish_rotation().await?;
    println!(
        "Wrapped {data_keys} keys with the new master key. Only backups from before now need the old one."
    );
    Ok(())
}
