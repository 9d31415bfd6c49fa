use anyhow::{Context, Result, ensure};
use gatebook_commands::{Failure, admin::restore};
use gatebook_context::Freshness;

use super::{environment, progress};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// What happened, for the log
    #[arg(long)]
    reason: String,
}

pub(super) async fn acknowledge(Arguments { reason }: Arguments) -> Result<()> {
    ensure!(!reason.trim().is_empty(), "--reason must say what happened");
    let commands = environment::commands(environment::store().await?)?;
    for tenant in commands.store().tenants().await? {
        let Some(view) = commands.tenant(&tenant, Freshness::Current).await? else { continue };
        let call = commands.call_as_operator(view).permit().map_err(Failure::from)?;
        let bar = progress::of_count("users");
        let restored = restore::acknowledge(&call, &reason, |done| bar.set_position(done)).await;
        let restored =
            restored.with_context(|| format!("tenant {tenant} is not done; run this again"))?;
        drop(bar);
        println!(
            "{tenant}: generation {} starts at position {}. Every session has ended.",
            restored.generation, restored.kept
        );
    }
    println!(
        "Now repeat what the lost events did: erasures, revoked keys, disabled users and changed settings."
    );
    Ok(())
}
