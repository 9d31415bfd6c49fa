use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use utoipa::ToSchema;

/// An address or a CIDR range, IPv4 or IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ToSchema)]
#[schema(value_type = String, example = "203.0.113.0/24")]
pub struct Network(IpNet);

/// An IPv4 client is one, also where IPv6 shows it as mapped or through NAT64.
pub fn canonical(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6)
            if let [0, 0x64, 0xff, 0x9b, 0, 0, 0, 0, 0, 0, 0, 0, a, b, c, d] = v6.octets() =>
        {
            [a, b, c, d].into()
        }
        address => address.to_canonical(),
    }
}

/// An address as logs and headers write one: perhaps in brackets, with a port or with a zone.
pub fn parse_address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    let host = match text.strip_prefix('[') {
        Some(rest) => {
            let (host, port) = rest.split_once(']')?;
            (port.is_empty() || port.strip_prefix(':')?.parse::<u16>().is_ok()).then_some(host)?
        }
        None => text
            .split_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .map_or(text, |it| it.0),
    };
    let without_zone = host.split_once('%').map_or(host, |(address, _)| address);
    without_zone.parse().ok().map(canonical)
}

impl Network {
    /// What counts as one client: an IPv4 address, or the /64 of an IPv6 one, since whoever has
    /// one address of a /64 has them all.
    pub fn of_client(address: IpAddr) -> Self {
        Self(match canonical(address) {
            IpAddr::V6(address) => {
                Ipv6Net::new(address, 64).unwrap_or(address.into()).trunc().into()
            }
            address => address.into(),
        })
    }

    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&canonical(address))
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0.contains(&other.0) || other.0.contains(&self.0)
    }

    pub fn range(self) -> IpNet {
        self.0
    }
}

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let range = text
            .parse::<IpNet>()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
            .map_err(|_| "must be an IP address or a CIDR range, such as 203.0.113.0/24")?
            .trunc();
        // `::ffff:203.0.113.0/120` is another spelling of an IPv4 range. The prefix itself is not one of them all.
        if let (IpNet::V6(_), IpAddr::V4(address)) = (range, canonical(range.addr()))
            && range.prefix_len() > 96
            && let Ok(range) = Ipv4Net::new(address, range.prefix_len() - 96)
        {
            return Ok(Self(range.into()));
        }
        Ok(Self(range))
    }
}

impl fmt::Display for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.prefix_len() == self.0.max_prefix_len() {
            self.0.addr().fmt(formatter)
        } else {
            self.0.fmt(formatter)
        }
    }
}

crate::input::serde_as_text!(Network);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_client_counts_as_one() {
        let client = |text| parse_address(text).map(|it| Network::of_client(it).to_string());
        for text in [
            "192.0.2.7",
            " 192.0.2.7:443",
            "::ffff:192.0.2.7",
            "[::FFFF:c000:207]:80",
            "64:ff9b::192.0.2.7",
        ] {
            assert_eq!(client(text).unwrap(), "192.0.2.7");
        }
        for text in ["2001:db8::1", "[2001:0DB8:0:0:ffff::2]", "2001:db8::3%eth0"] {
            assert_eq!(client(text).unwrap(), "2001:db8::/64");
        }
        for text in ["", "unknown", "192.0.2.007", "192.0.2.7:x", "[::1]x", "192.0.2.0/24"] {
            assert_eq!(client(text), None);
        }
    }

    #[test]
    fn every_spelling_of_a_range_is_the_same_range() {
        for text in ["203.0.113.0/24", " 203.0.113.9/24 ", "::ffff:203.0.113.0/120"] {
            let network: Network = text.parse().unwrap();
            assert_eq!(network.to_string(), "203.0.113.0/24");
            assert!(network.contains("::ffff:203.0.113.7".parse().unwrap()));
            assert!(!network.contains("203.0.114.7".parse().unwrap()));
        }
    }

    #[test]
    fn a_translators_prefix_does_not_stand_for_every_ipv4_address() {
        for text in ["64:ff9b::/96", "64:ff9b::/32", "::ffff:0:0/96"] {
            assert!(
                !text.parse::<Network>().unwrap().contains("192.0.2.7".parse().unwrap()),
                "{text}"
            );
        }
    }
}
