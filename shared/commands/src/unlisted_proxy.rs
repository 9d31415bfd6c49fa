//! A proxy that is missing from `server.trusted_proxies`. Behind it, every user seems to have one address.

use std::{net::IpAddr, sync::Once};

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

impl Commands {
    pub fn note_unlisted_proxy(&self, peer: IpAddr) {
        *self.0.unlisted_proxy.unsaved.lock() = Some(peer);
        self.0.unlisted_proxy.warning.call_once(|| {
            tracing::warn!(
                "forwarding headers came from a private address that is not in server.trusted_proxies, and are ignored; \
                 if that is your proxy, every user seems to have its address. The console's overview names it"
            );
        });
    }

    /// The address of one that any node has seen lately.
    pub async fn unlisted_proxy(&self) -> Result<Option<IpAddr>, Failure> {
        let system = self.store().existing_log(&TenantId::system()).await?;
        let unsaved = *self.0.unlisted_proxy.unsaved.lock();
        let saved = system.load_keyed(KEY, ProxySighting::default()).await?.value;
        Ok(unsaved.or(saved.address.filter(|_| self.now() < saved.expires_at)))
    }

    pub(crate) async fn save_unlisted_proxy(&self) -> Result<(), Failure> {
        let Some(address) = *self.0.unlisted_proxy.unsaved.lock() else { return Ok(()) };
        let system = self.store().existing_log(&TenantId::system()).await?;
        let mut sighting = system.load_keyed(KEY, ProxySighting::default()).await?;
        let expires_at = self.now() + SHOWN_FOR;
        if sighting.value.expires_at + SAVED_EVERY < expires_at {
            sighting.value = ProxySighting { address: Some(address), expires_at };
            let mut change = system.change(&Self::system_origin(), self.now()).await?;
            change.save(&mut sighting)?;
            match change.commit().await.map_err(Failure::from) {
                Err(Failure::Conflict) => {}
                committed => committed?,
            }
        }
        *self.0.unlisted_proxy.unsaved.lock() = None;
        Ok(())
    }
}
