use anyhow::{Result, bail};
use gatebook_commands::{
    Commands, Failure, Permitted,
    admin::{keys, settings},
};
use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{Role, TenantId, tenant::permissions::ManageKeys};
use gatebook_store::Store;

use super::environment::{self, FEW_CONNECTIONS};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Make an operator key although there is one, as when it has been lost
    #[arg(long)]
    another: bool,
}

/// The key is all that goes to standard output, so that a script can capture it.
pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let master_key = environment::master_key()?;
    let store =
        Store::migrate_and_open(environment::database(FEW_CONNECTIONS).await?, master_key).await?;
    let commands = environment::commands(store)?;
    let system = call_as_system(&commands, &TenantId::system()).await?;
    if !system.tenant().state().keys.is_empty() && !arguments.another {
        bail!("this database has an operator key already; pass --another to make one more");
    }
    let issued = keys::create(&system, Role::Operator, "gatebook init").await?;
    eprintln!("This operator key reaches every tenant, and is shown only now:");
    println!("{}", issued.key.expose());
    if !system.tenant().state().keys.is_empty() {
        eprintln!("The earlier ones still work. List and revoke them at /v1/tenants/_system/keys.");
    }
    Ok(())
}

/// Creates the tenant if it is new.
pub(super) async fn call_as_system(
    commands: &Commands,
    tenant: &TenantId,
) -> Result<Permitted<ManageKeys>> {
    let origin = system_origin();
    settings::adopt_layers(commands, &origin, tenant, &[]).await?;
    match commands.tenant(tenant, Freshness::Current).await? {
        Some(tenant) => Ok(commands.call_as_operator(tenant).permit().map_err(Failure::from)?),
        None => bail!("tenant {tenant} could not be created"),
    }
}
