use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::{IpNet, Ipv4Net};
use utoipa::ToSchema;

/// An address or a CIDR range, IPv4 or IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ToSchema)]
#[schema(value_type = String, example = "203.0.113.0/24")]
pub struct Network(IpNet);

impl Network {
    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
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
        // `::ffff:203.0.113.0/120` is another spelling of an IPv4 range.
        if let (IpNet::V6(_), IpAddr::V4(address)) = (range, range.addr().to_canonical())
            && let Ok(range) = Ipv4Net::new(address, range.prefix_len().saturating_sub(96))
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
    fn every_spelling_of_a_range_is_the_same_range() {
        for text in ["203.0.113.0/24", " 203.0.113.9/24 ", "::ffff:203.0.113.0/120"] {
            let network: Network = text.parse().unwrap();
            assert_eq!(network.to_string(), "203.0.113.0/24");
            assert!(network.contains("::ffff:203.0.113.7".parse().unwrap()));
            assert!(!network.contains("203.0.114.7".parse().unwrap()));
        }
    }
}
