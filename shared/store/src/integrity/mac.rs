//! The MAC of an event. `docs/events.md` specifies it.
//!
//! It is made in two steps, because Postgres chooses the position. The node derives a key for the one
//! event from everything else in its row. `append_authenticated` hashes that key with the position.

use gatebook_domain::Position;
use gatebook_merkle::Hash;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use crate::keys::Key;

const MAC_BYTES: usize = 16;

/// Makes and checks the MACs of one tenant's events.
pub(crate) struct EventMacs(Hmac<Sha256>);

/// What a MAC covers beside the position.
pub(crate) struct EventIdentity {
    pub(crate) id: Uuid,
    pub(crate) stream: Option<Uuid>,
    pub(crate) sequence: Option<i64>,
    pub(crate) leaf_hash: Hash,
}

/// Which events a node believes. Take it before a query: the upgrade can finish while the query runs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trust {
    MacsOnly,
    /// The upgrade is unfinished, so nodes of format 1 may be appending events with no MAC.
    AlsoFormat1,
}

impl EventMacs {
    pub(crate) fn new(tenant_key: &Key) -> Self {
        Self(Hmac::new((&*tenant_key.expand::<64>("gatebook event mac", &[])).into()))
    }

    pub(crate) fn key_for(&self, event: &EventIdentity) -> [u8; 32] {
        let present = [u8::from(event.stream.is_some()), u8::from(event.sequence.is_some())];
        let hmac = (self.0.clone())
            .chain_update(event.leaf_hash.0)
            .chain_update(event.id)
            .chain_update(present)
            .chain_update(event.stream.unwrap_or_default())
            .chain_update(event.sequence.unwrap_or_default().to_be_bytes());
        hmac.finalize().into_bytes().into()
    }

    pub(crate) fn mac(&self, event: &EventIdentity, position: Position) -> [u8; MAC_BYTES] {
        let hash = Sha256::new_with_prefix(self.key_for(event))
            .chain_update(position.to_be_bytes())
            .finalize();
        std::array::from_fn(|index| hash[index])
    }

    pub(crate) fn accepts(
        &self,
        event: &EventIdentity,
        position: Position,
        stored_mac: Option<&[u8]>,
        trust: Trust,
    ) -> bool {
        match stored_mac {
            Some(stored) => stored.ct_eq(&self.mac(event, position)).into(),
            None => trust == Trust::AlsoFormat1,
        }
    }
}
