//! Admins' blocks and allow list, and lifting automatic blocks.

use gatebook_domain::{
    Network, Refusal, RuleId, Time,
    event::View,
    screening::address::AddressRecord,
    tenant::{
        address_rules::{AddressList, AddressRule},
        permissions::ManageAddresses,
    },
};
use gatebook_store::Pending;
use uuid::Uuid;

use crate::{
    Failure, Permitted,
    admin::{
        reads::{self, Read},
        tenants,
    },
    failure::until_committed,
};

const MAX_LISTED_AUTOMATIC: usize = 1000;

pub struct AddressListing {
    pub entries: Vec<ListedAddress>,
    /// There are more automatic blocks than were looked at.
    pub truncated: bool,
}

pub struct ListedAddress {
    pub rule: AddressRule,
    pub automatic: bool,
}

/// How an entry is named when it is removed.
#[derive(Clone, Copy)]
pub enum RuleAddress {
    Id(Uuid),
    Network(Network),
}

pub async fn add(
    call: &Permitted<ManageAddresses>,
    list: AddressList,
    network: Network,
    reason: Option<&str>,
    expires_at: Option<Time>,
) -> Result<AddressRule, Failure> {
    let rule =
        AddressRule::new(list, RuleId(Uuid::new_v4()), network, reason, expires_at, call.now())?;
    let (id, after) =
        tenants::record_once(call, rule.id.0, |tenant| tenant.addresses.add(list, &rule).map(Some))
            .await?;
    let recorded = after.state().addresses.live(list, call.now()).find(|it| it.id.0 == id).cloned();
    Ok(recorded.or((id == rule.id.0).then_some(rule)).ok_or(Refusal::NotFound("entry"))?)
}

/// The entries in force, or only those that share an address with `about`.
pub async fn list(
    call: &Permitted<ManageAddresses>,
    list: AddressList,
    about: Option<Network>,
) -> Result<AddressListing, Failure> {
    let now = call.now();
    let client = about.map(|it| (it, Network::of_client(it.range().addr())));
    let mut automatic = match client {
        _ if list == AddressList::Allowed || !call.settings().ip_blocking.enabled => Vec::new(),
        Some((about, client)) if client.range().contains(&about.range()) => {
            vec![call.log().load_address(client).await?]
        }
        _ => call.log().blocked_addresses(now, MAX_LISTED_AUTOMATIC as u32 + 1).await?,
    };
    let truncated = automatic.len() > MAX_LISTED_AUTOMATIC;
    automatic.truncate(MAX_LISTED_AUTOMATIC);
    let rules = call.tenant().state().addresses.live(list, now);
    let manual = rules.map(|rule| ListedAddress { rule: rule.clone(), automatic: false });
    let all = manual.chain(automatic.iter().filter_map(|record| listed(record, now)));
    let entries = all.filter(|it| about.is_none_or(|about| about.overlaps(it.rule.network)));
    let entries: Vec<_> = entries.collect();
    // The other entries are the tenant's own policy. These are the addresses of people who failed to sign in.
    if entries.iter().any(|entry| entry.automatic) {
        reads::record(call, Read::of_list(View::Addresses, entries.len())).await?;
    }
    Ok(AddressListing { entries, truncated })
}

/// Removing a block forgives the address its record too.
pub async fn remove(
    call: &Permitted<ManageAddresses>,
    list: AddressList,
    which: RuleAddress,
) -> Result<(), Failure> {
    until_committed(|| async {
        let mut tenant = call.log().load_tenant().await?;
        let now = call.now();
        let rule = tenant.state().addresses.live(list, now).find(|rule| match which {
            RuleAddress::Id(id) => rule.id.0 == id,
            RuleAddress::Network(network) => rule.network == list.covered_by(network),
        });
        let rule = rule.map(|rule| (Some(rule.id), rule.network));
        let mut record = match (rule, which) {
            _ if list == AddressList::Allowed => None,
            (Some((_, network)), _) | (None, RuleAddress::Network(network)) => {
                Some(call.log().load_address(list.covered_by(network)).await?)
            }
            (None, RuleAddress::Id(id)) => call.log().address_by_id(id).await?,
        };
        let automatic =
            record.as_ref().and_then(|it| listed(it, now)).map(|it| (None, it.rule.network));
        let (id, network) = rule.or(automatic).ok_or(Refusal::NotFound("entry"))?;

        let mut change = call.change().await?;
        record.iter_mut().for_each(|record| change.delete(record));
        change.record_tenant(&mut tenant, list.removal(id, network))?;
        change.commit().await?;
        Ok(call.commands.remember_tenant(call.log(), tenant).map(drop)?)
    })
    .await
}

fn listed(record: &Pending<AddressRecord>, now: Time) -> Option<ListedAddress> {
    let block = record.value.block.filter(|block| now < block.until)?;
    let rule = AddressRule {
        id: RuleId(record.id()),
        network: record.value.network,
        reason: Some("Too many failed attempts.".to_owned()),
        created_at: block.since,
        expires_at: Some(block.until),
    };
    Some(ListedAddress { rule, automatic: true })
}
