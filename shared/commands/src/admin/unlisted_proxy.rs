//! A proxy that is missing from `server.trusted_proxies`. Behind it, every user seems to have one address.

use std::{net::IpAddr, sync::Once};

use gatebook_context::system_origin;
use gatebook_domain::{Seconds, TenantId};
use gatebook_store::ProxySighting;
use parking_lot::Mutex;

use crate::{Commands, Failure};

/// How long the console shows the warning after the last such request.
const SHOWN_FOR: Seconds = 3600;
const SAVED_EVERY: Seconds = 60;
const KEY: &str = "unlisted proxy";

pub(crate) struct UnlistedProxy {
    warning: Once,
    /// The last one that this node saw, until the sweeper has told the other nodes.
    unsaved: Mutex<Option<IpAddr>>,
}

impl Default for UnlistedProxy {
    fn default() -> Self {
        Self { warning: Once::new(), unsaved: Mutex::default() }
    }
}

pub fn note(commands: &Commands, peer: IpAddr) {
    *commands.0.unlisted_proxy.unsaved.lock() = Some(peer);
    commands.0.unlisted_proxy.warning.call_once(|| {
        tracing::warn!(
            "forwarding headers came from a private address that is not in server.trusted_proxies, and are ignored; \
             if that is your proxy, every user seems to have its address. The console's overview names it"
        );
    });
}

/// The address of one that any node has seen lately.
pub async fn last_seen(commands: &Commands) -> Result<Option<IpAddr>, Failure> {
    let system = commands.store().existing_log(&TenantId::system()).await?;
    let unsaved = *commands.0.unlisted_proxy.unsaved.lock();
    let saved = system.load_keyed(KEY, ProxySighting::default()).await?.value;
    Ok(unsaved.or(saved.address.filter(|_| commands.now() < saved.expires_at)))
}

pub(crate) async fn save(commands: &Commands) -> Result<(), Failure> {
    let Some(address) = *commands.0.unlisted_proxy.unsaved.lock() else { return Ok(()) };
    let system = commands.store().existing_log(&TenantId::system()).await?;
    let mut sighting = system.load_keyed(KEY, ProxySighting::default()).await?;
    let expires_at = commands.now() + SHOWN_FOR;
    if sighting.value.expires_at + SAVED_EVERY < expires_at {
        sighting.value = ProxySighting { address: Some(address), expires_at };
        let mut change = system.change(&system_origin(), commands.now()).await?;
        change.save(&mut sighting)?;
        match change.commit().await.map_err(Failure::from) {
            Err(Failure::Conflict) => {}
            committed => committed?,
        }
    }
    *commands.0.unlisted_proxy.unsaved.lock() = None;
    Ok(())
}
