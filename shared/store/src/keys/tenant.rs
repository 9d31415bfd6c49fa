use std::{net::IpAddr, ops::RangeInclusive};

use gatebook_domain::{Identifier, Network};
use ipcrypt_rs::IpcryptPfx;
use ipnet::IpNet;
use parking_lot::RwLock;
use uuid::Uuid;
use zeroize::Zeroizing;

use super::DataKey;
use crate::integrity::EventMacs;

/// A tenant's data key, and what is derived from it.
pub struct TenantKeys {
    pub(crate) own: DataKey,
    /// The last day key that was used.
    pub(crate) day: RwLock<Option<DataKey>>,
    pub(crate) macs: EventMacs,
    addresses: IpcryptPfx,
}

impl TenantKeys {
    pub(crate) fn new(own: DataKey) -> Self {
        let addresses = IpcryptPfx::new(*own.key.expand("gatebook address tag", &[]));
        Self { macs: EventMacs::new(&own.key), own, day: RwLock::default(), addresses }
    }

    /// A server key for one purpose, such as signing captcha challenges.
    pub fn for_purpose(&self, purpose: &'static str) -> Zeroizing<[u8; 64]> {
        self.own.key.expand("gatebook purpose", purpose.as_bytes())
    }

    /// A keyed hash, which is as secret as the tenant's key and the text together.
    pub fn hash_for<const LENGTH: usize>(&self, purpose: &'static str, text: &str) -> [u8; LENGTH] {
        *self.own.key.derive("gatebook keyed hash", purpose.as_bytes()).expand("", text.as_bytes())
    }

    /// Stands for an identifier in lookups. Without the key it says nothing about it.
    pub fn identifier_tag(&self, identifier: &Identifier) -> Uuid {
        let name = identifier.as_str().as_bytes();
        Uuid::from_bytes(*self.own.key.expand("gatebook identifier tag", name))
    }

    /// Stands for an address in lookups. Addresses that share a prefix get tags that do.
    pub fn address_tag(&self, address: IpAddr) -> Vec<u8> {
        tag_bytes(self.addresses.encrypt_ipaddr(address.to_canonical()))
    }

    /// The tags of exactly the addresses in a range.
    pub fn address_tags(&self, network: Network) -> RangeInclusive<Vec<u8>> {
        let range = network.range();
        let tag = self.addresses.encrypt_ipaddr(range.addr());
        let tags = IpNet::new(tag, range.prefix_len()).unwrap_or(tag.into());
        tag_bytes(tags.network())..=tag_bytes(tags.broadcast())
    }
}

/// The family comes first, so that no range holds addresses of the other one.
fn tag_bytes(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => [&[4], &address.octets()[..]].concat(),
        IpAddr::V6(address) => [&[6], &address.octets()[..]].concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::Key;

    #[test]
    fn a_range_of_tags_holds_exactly_the_addresses_of_its_network() {
        let key = Key::from_bytes(&[7; 32]).unwrap();
        let keys = TenantKeys::new(DataKey { name: "tenant".to_owned(), key });
        let addresses = [
            "203.0.113.0",
            "203.0.113.7",
            "203.0.113.128",
            "203.0.112.255",
            "2001:db8::1",
            "2001:db9::1",
        ];
        let networks = [
            "203.0.113.7",
            "203.0.113.0/25",
            "203.0.112.0/23",
            "0.0.0.0/0",
            "2001:db8::/32",
            "::/0",
        ];
        for network in networks.map(|text| text.parse::<Network>().unwrap()) {
            for address in addresses.map(|text| text.parse::<IpAddr>().unwrap()) {
                let tag = keys.address_tag(address);
                assert_ne!(tag, tag_bytes(address));
                let found = keys.address_tags(network).contains(&tag);
                assert_eq!(found, network.contains(address), "{address} in {network}");
            }
        }
    }
}
