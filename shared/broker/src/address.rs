use std::str::FromStr;

use lapin::{tcp::OwnedTLSConfig, uri::AMQPUri};

const HEARTBEAT_SECONDS: u16 = 10;

/// The nodes of one cluster. It has no `Debug`, because it holds passwords.
#[derive(Clone)]
pub struct BrokerAddress {
    pub(crate) uris: Vec<AMQPUri>,
    /// Root certificates in PEM, which `amqps` trusts beside the system's.
    pub authorities: Option<String>,
}

impl BrokerAddress {
    pub(crate) fn tls(&self) -> OwnedTLSConfig {
        OwnedTLSConfig { identity: None, cert_chain: self.authorities.clone() }
    }
}

impl FromStr for BrokerAddress {
    type Err = &'static str;

    /// URLs with commas or white space between them. A comma elsewhere may be part of a password.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let spaced = text.replace(",amqp://", " amqp://").replace(",amqps://", " amqps://");
        let uri = |url: &str| {
            let mut uri: AMQPUri = url.trim_end_matches(',').parse().ok()?;
            uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
            if uri.vhost.is_empty() {
                "/".clone_into(&mut uri.vhost);
            }
            Some(uri)
        };
        let uris = spaced
            .split_whitespace()
            .map(uri)
            .collect::<Option<Vec<_>>>()
            .filter(|it| !it.is_empty());
        let form = "must have the form amqp://user:password@host:5672/%2f or amqps://..., with commas between several";
        Ok(Self { uris: uris.ok_or(form)?, authorities: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_split_between_its_urls_and_nowhere_else() {
        let address: BrokerAddress =
            "amqp://u:a,b@one,amqps://u:p@two/v, amqp://three:1\n".parse().unwrap();
        let hosts: Vec<_> =
            address.uris.iter().map(|it| (it.authority.host.as_str(), it.authority.port)).collect();
        assert_eq!(hosts, [("one", 5672), ("two", 5671), ("three", 1)]);
        assert_eq!(address.uris[0].authority.userinfo.password, "a,b");
        assert!("amqp://one http://two".parse::<BrokerAddress>().is_err());
    }
}
