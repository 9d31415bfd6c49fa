//! `gatebook integrity check` and `gatebook integrity repair`.

use anyhow::{Result, ensure};
use gatebook_context::{Clock, SystemClock, system_origin};
use gatebook_domain::account::administration::checked_reason;
use gatebook_store::{DamageKind, Inspection};

use super::{environment, maintain};

const EVENTS_SHOWN: usize = 50;
const CHARACTERS_SHOWN: usize = 500;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// What happened, for the log
    #[arg(long)]
    reason: String,
    /// Also believe the events that were signed but have no true MAC. Read them first
    #[arg(long)]
    trust_signed: bool,
}

pub(super) async fn check() -> Result<()> {
    let inspections = environment::store().await?.inspect().await?;
    inspections.iter().for_each(describe);
    ensure!(
        inspections.iter().all(Inspection::is_clean),
        "the database holds rows that no node wrote; see \"Recover from a forged row\" in the manual"
    );
    Ok(())
}

pub(super) async fn repair(Arguments { reason, trust_signed }: Arguments) -> Result<()> {
    ensure!(!reason.trim().is_empty(), "--reason must say what happened");
    let reason = checked_reason(Some(&reason)).map_err(|fault| anyhow::anyhow!("--{fault}"))?;
    let inspections = environment::store().await?.inspect().await?;
    inspections.iter().for_each(describe);
    ensure!(
        !inspections.iter().any(Inspection::needs_backup),
        "nothing was changed: first put back from a backup what was changed or removed"
    );
    ensure!(
        trust_signed || !inspections.iter().any(|it| it.has(DamageKind::SignedWithoutMac)),
        "nothing was changed: signed events cannot be taken out of the log. Pass --trust-signed to believe them"
    );
    for inspection in &inspections {
        let repaired =
            inspection.repair(reason.clone(), &system_origin(), SystemClock.now()).await?;
        println!(
            "{}: rejected {} events, trusted {}, and deleted {} other rows.",
            inspection.log().tenant(),
            repaired.events_rejected,
            repaired.events_trusted,
            repaired.rows_deleted
        );
    }
    maintain::rebuild().await?;
    println!("Signing goes on within a minute.");
    Ok(())
}

fn describe(inspection: &Inspection) {
    let tenant = inspection.log().tenant();
    if inspection.is_clean() {
        println!("{tenant}: its events, names, keys and short-lived rows are all true.");
    }
    if let Some(why) = inspection.contradiction {
        println!("{tenant}: {why}.");
    }
    for damage in inspection.events.iter().take(EVENTS_SHOWN) {
        let verdict = match damage.kind {
            DamageKind::Unsigned => "no node wrote it, and it was never signed",
            DamageKind::SignedWithoutMac => "it was signed, but has no true MAC",
            DamageKind::Lost => "a true event was changed or removed",
        };
        // Whoever forged the bytes must not get to write to the terminal.
        let leaf = damage.leaf().map_or("no row".to_owned(), |bytes| {
            let printable = |c: char| if c.is_ascii_graphic() { c } else { ' ' };
            String::from_utf8_lossy(bytes).chars().take(CHARACTERS_SHOWN).map(printable).collect()
        });
        println!("{tenant}: position {}: {verdict}: {leaf}", damage.position);
    }
    if inspection.events.len() > EVENTS_SHOWN {
        println!("{tenant}: and {} more events.", inspection.events.len() - EVENTS_SHOWN);
    }
    for name in &inspection.keys {
        println!("{tenant}: the data key {name:?} does not open.");
    }
    if inspection.forged_rows() > 0 {
        println!(
            "{tenant}: {} rows of `claims` and `pending` are forged.",
            inspection.forged_rows()
        );
    }
}
