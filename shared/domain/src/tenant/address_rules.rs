//! The addresses that a tenant's admins have blocked or allowed.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::{
    Network, Refusal, RuleId, Time,
    account::administration::checked_reason,
    event::{Event, Fact, IpAllowlisted, IpBlocked, IpUnallowlisted, IpUnblocked, Personal},
    screening::Block,
};

const MAX_RULES: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AddressList {
    Blocks,
    Allowed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AddressRule {
    pub id: RuleId,
    pub network: Network,
    pub reason: Option<String>,
    pub created_at: Time,
    pub expires_at: Option<Time>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AddressRules {
    blocks: Vec<AddressRule>,
    allowed: Vec<AddressRule>,
}

impl AddressRule {
    /// A single IPv6 address is blocked with its whole /64, and allowed by itself.
    pub fn new(
        list: AddressList,
        id: RuleId,
        network: Network,
        reason: Option<&str>,
        expires_at: Option<Time>,
        now: Time,
    ) -> Result<Self, Refusal> {
        if expires_at.is_some_and(|time| time <= now) {
            return Err(Refusal::invalid("expires_at", "must be in the future"));
        }
        Ok(Self {
            id,
            network: list.covered_by(network),
            reason: checked_reason(reason)?,
            created_at: now,
            expires_at,
        })
    }

    fn is_live(&self, now: Time) -> bool {
        self.expires_at.is_none_or(|time| now < time)
    }
}

impl AddressList {
    pub fn covered_by(self, network: Network) -> Network {
        let range = network.range();
        let is_single = range.prefix_len() == range.max_prefix_len();
        if self == Self::Blocks && is_single { Network::of_client(range.addr()) } else { network }
    }

    /// Only an automatic block has no id.
    pub fn removal(self, rule_id: Option<RuleId>, network: Network) -> Fact {
        let fact = match (self, rule_id) {
            (Self::Allowed, Some(rule_id)) => Fact::from(IpUnallowlisted { rule_id }),
            _ => Fact::from(IpUnblocked { rule_id }),
        };
        fact.with_personal(Personal::of_network(network))
    }
}

impl AddressRules {
    pub fn allows(&self, ip: Option<IpAddr>, now: Time) -> bool {
        ip.is_some_and(|ip| self.covering(AddressList::Allowed, ip, now).is_some())
    }

    /// An admin's block on this client. The allow list overrides it.
    pub fn block_on(&self, ip: Option<IpAddr>, now: Time) -> Option<Block> {
        let rule =
            self.covering(AddressList::Blocks, ip?, now).filter(|_| !self.allows(ip, now))?;
        Some(Block { until: rule.expires_at })
    }

    /// The address that the client's requests count against. None if it is unknown or on the allow list.
    pub fn counted_address(&self, ip: Option<IpAddr>, now: Time) -> Option<Network> {
        ip.filter(|_| !self.allows(ip, now)).map(Network::of_client)
    }

    pub fn live(&self, list: AddressList, now: Time) -> impl Iterator<Item = &AddressRule> {
        let rules = if list == AddressList::Blocks { &self.blocks } else { &self.allowed };
        rules.iter().filter(move |rule| rule.is_live(now))
    }

    pub fn covering(&self, list: AddressList, address: IpAddr, now: Time) -> Option<&AddressRule> {
        self.live(list, now).find(|rule| rule.network.contains(address))
    }

    /// A rule replaces an earlier one for the same range.
    pub fn add(&self, list: AddressList, rule: &AddressRule) -> Result<Fact, Refusal> {
        if self.live(list, rule.created_at).filter(|it| it.network != rule.network).count()
            >= MAX_RULES
        {
            return Err(Refusal::Forbidden(
                "A list can hold 2000 entries. Remove one, or use a wider range.",
            ));
        }
        let rule_id = Some(rule.id);
        let expires_at = rule.expires_at;
        let fact = match list {
            AddressList::Blocks => Fact::from(IpBlocked { automatic: false, rule_id, expires_at }),
            AddressList::Allowed => Fact::from(IpAllowlisted { rule_id: rule.id, expires_at }),
        };
        Ok(fact.with_personal(Personal::of_network(rule.network)).because(rule.reason.clone()))
    }

    pub(crate) fn apply(&mut self, Fact { event, personal, .. }: &Fact, time: Time) {
        let (rules, added) = match event {
            Event::IpBlocked(data) => {
                (&mut self.blocks, data.rule_id.map(|id| (id, data.expires_at)))
            }
            Event::IpAllowlisted(data) => {
                (&mut self.allowed, Some((data.rule_id, data.expires_at)))
            }
            Event::IpUnblocked(data) if data.rule_id.is_some() => (&mut self.blocks, None),
            Event::IpUnallowlisted(_) => (&mut self.allowed, None),
            _ => return,
        };
        let Some(network) = personal.ip_address else { return };
        rules.retain(|rule| rule.is_live(time) && rule.network != network);
        let reason = personal.reason.clone();
        rules.extend(added.map(|(id, expires_at)| AddressRule {
            id,
            network,
            reason,
            created_at: time,
            expires_at,
        }));
    }
}
