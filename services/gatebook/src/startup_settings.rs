//! Recording the settings that a node starts with.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use gatebook_commands::{Commands, Failure, admin::settings};
use gatebook_config::Config;
use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{
    Refusal, TenantId,
    settings::{Layer, Layers},
};
use gatebook_store::StoreError;

pub(crate) async fn adopt_settings(
    commands: &Commands,
    config: &Config,
    has_mail: bool,
) -> Result<()> {
    let logged = commands.store().tenants().await?.into_iter().filter(|tenant| !tenant.is_system());
    let tenants: BTreeSet<TenantId> = logged.chain(config.tenants().cloned()).collect();
    let tenants: Vec<_> = tenants.into_iter().collect();
    for variable in config.environment.strays(&tenants) {
        tracing::warn!(variable, "no tenant has this variable's prefix yet");
    }
    for tenant in &tenants {
        // One tenant's forged events must not keep every node from starting.
        if let Err(StoreError::Damaged(error)) = commands.tenant(tenant, Freshness::Current).await {
            tracing::error!(%tenant, error, "this tenant cannot be served");
            continue;
        }
        adopt_layers(commands, config, tenant).await?;
        let view = commands.tenant(tenant, Freshness::Recent).await?;
        if !has_mail && view.is_some_and(|it| it.settings.registration.verify_email) {
            tracing::warn!(%tenant, message = gatebook_http::NO_MAIL);
        }
    }
    Ok(())
}

/// Records what this node's file and environment say about a tenant, and creates it if it is new.
pub(crate) async fn adopt_layers(
    commands: &Commands,
    config: &Config,
    tenant: &TenantId,
) -> Result<()> {
    let before = commands.tenant(tenant, Freshness::Current).await?;
    let logged = before.as_ref().map(|it| it.state().layers.get(Layer::File));
    let layers = config.layers_over(tenant, &logged.clone().unwrap_or_default());
    match settings::adopt_layers(commands, &system_origin(), tenant, &layers).await {
        Err(Failure::Refused(Refusal::InvalidSettings(faults))) => {
            let faults: Vec<_> =
                faults.into_iter().map(|it| config.explain(tenant, it).to_string()).collect();
            let mut without_runtime = Layers::default();
            without_runtime.set(Layer::File, logged.unwrap_or_default());
            if without_runtime.replace(&layers).is_err()
                || settings::require_real_keys(commands, layers.iter().map(|it| &it.1)).is_err()
            {
                bail!("the settings of tenant {tenant} cannot work:\n{}", faults.join("\n"));
            }
            // Otherwise one tenant's admin could keep every node from starting.
            tracing::error!(
                %tenant,
                faults = faults.join("; "),
                "this tenant keeps its earlier settings: its runtime settings cannot work over the new ones; patch them and start again"
            );
        }
        adopted => adopted
            .with_context(|| format!("the settings of tenant {tenant} cannot be recorded"))?,
    }
    let Some(view) = commands.tenant(tenant, Freshness::Recent).await? else { return Ok(()) };
    // A new tenant is held against the defaults.
    for weakening in
        before.map(|it| it.settings.clone()).unwrap_or_default().weakenings(&view.settings)
    {
        tracing::warn!(%tenant, change = weakening.description, "this node's file or environment weakens a setting");
    }
    if view.settings.demo_login.enabled {
        let message = if view.settings.demo_login.is_on() {
            "demo login is on: demo accounts have no captcha and no lockout"
        } else {
            "demo login stays off until ALLOW_DEMO_ACCOUNTS_REASON says why it is needed"
        };
        tracing::warn!(%tenant, message);
    }
    Ok(())
}
