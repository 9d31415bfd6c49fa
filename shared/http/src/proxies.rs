//! The client behind trusted proxies. What anyone else writes in a header is ignored.

use std::net::{IpAddr, Ipv4Addr};

use actix_web::http::header::HeaderMap;
use gatebook_domain::{Network, canonical, parse_address};

#[derive(Default)]
pub struct Proxies {
    pub trusted: Vec<Network>,
    /// Only this one is read: a proxy passes the others on as the client wrote them.
    pub address_header: String,
    pub country_header: Option<String>,
}

impl Proxies {
    /// Each proxy adds its peer on the right, so the client is the first untrusted hop from there.
    /// At an entry that is not an address, the last trusted hop is all that is known.
    pub(crate) fn client(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let mut client = canonical(peer);
        if !self.trusts(client) {
            return client;
        }
        let lines: Vec<_> = headers
            .get_all(&self.address_header)
            .map(|line| String::from_utf8_lossy(line.as_bytes()))
            .collect();
        for hop in lines.iter().rev().flat_map(|line| line.rsplit(',')) {
            match self.address_in(hop).filter(|_| self.trusts(client)) {
                Some(address) => client = address,
                None => break,
            }
        }
        client
    }

    pub(crate) fn country<'a>(&self, peer: IpAddr, headers: &'a HeaderMap) -> Option<&'a str> {
        let name = self.country_header.as_ref().filter(|_| self.trusts(peer))?;
        // Cloudflare says XX where it does not know.
        headers.get_all(name).last()?.to_str().ok().filter(|code| *code != "XX")
    }

    /// Whether a peer looks like a proxy that nobody listed: it is on a private network, and says whom it forwards.
    pub(crate) fn is_unlisted(&self, peer: IpAddr, headers: &HeaderMap) -> bool {
        let is_private = match canonical(peer) {
            IpAddr::V4(ip) => {
                ip.is_private() || ip.is_loopback() || ip.is_link_local() || is_carrier_nat(ip)
            }
            IpAddr::V6(ip) => {
                ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local()
            }
        };
        let names = ["x-forwarded-for", "forwarded", "x-real-ip", &self.address_header];
        is_private
            && !self.trusts(canonical(peer))
            && names.into_iter().any(|name| headers.contains_key(name))
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.trusted.iter().any(|range| range.contains(address))
    }

    fn address_in(&self, hop: &str) -> Option<IpAddr> {
        if !self.address_header.eq_ignore_ascii_case("forwarded") {
            return parse_address(hop);
        }
        let mut pairs = hop.split(';').filter_map(|pair| pair.split_once('='));
        parse_address(
            pairs
                .find(|(name, _)| name.trim().eq_ignore_ascii_case("for"))?
                .1
                .trim()
                .trim_matches('"'),
        )
    }
}

/// 100.64.0.0/10, which container networks and VPNs use too.
fn is_carrier_nat(ip: Ipv4Addr) -> bool {
    matches!(ip.octets(), [100, 64..=127, ..])
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn client(header: &'static str, peer: &str, lines: &[&str]) -> String {
        let mut headers = HeaderMap::new();
        headers.append("x-real-ip".parse().unwrap(), "6.6.6.6".parse().unwrap());
        lines
            .iter()
            .for_each(|line| headers.append(header.parse().unwrap(), line.parse().unwrap()));
        let proxies = Proxies {
            trusted: vec!["10.0.0.0/8".parse().unwrap()],
            address_header: header.to_owned(),
            country_header: None,
        };
        proxies.client(peer.parse().unwrap(), &headers).to_string()
    }

    #[test]
    fn the_client_is_the_first_untrusted_hop_from_the_right() {
        for (peer, lines, expected) in [
            ("192.0.2.1", &["6.6.6.6"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("::ffff:10.0.0.1", &["6.6.6.6, 192.0.2.1:4711, 10.0.0.2"], "192.0.2.1"),
            ("10.0.0.1", &["6.6.6.6", "[2001:db8::1]", "10.0.0.2"], "2001:db8::1"),
            ("10.0.0.1", &["6.6.6.6, unknown, 10.0.0.2"], "10.0.0.2"),
            ("10.0.0.1", &["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
        ] {
            assert_eq!(client("X-Forwarded-For", peer, lines), expected, "{lines:?}");
        }
        let forwarded = r#"for=6.6.6.6, proto=https;For="[2001:db8::1]:4711", for=10.0.0.2;by=x"#;
        assert_eq!(client("Forwarded", "10.0.0.1", &[forwarded]), "2001:db8::1");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Default::default() })]

        #[test]
        fn nothing_that_a_client_writes_moves_the_address_that_a_proxy_added(
            written in r#"(for=|For="|\[|\]|[:,;=". \t%_]|10\.0\.0\.2|::ffff:|::1|[0-9a-f]{1,5}|unknown|[ -~]|é){0,14}"#,
        ) {
            for (header, added) in [("x-forwarded-for", "192.0.2.1"), ("forwarded", "for=192.0.2.1")] {
                prop_assert_eq!(client(header, "10.0.0.1", &[&format!("{written}, {added}")]), "192.0.2.1");
                prop_assert_eq!(client(header, "10.0.0.1", &[&written, added]), "192.0.2.1");
                prop_assert_eq!(client(header, "192.0.2.9", &[&written]), "192.0.2.9");
                prop_assert!(client(header, "10.0.0.1", &[&written]).parse::<IpAddr>().is_ok());
            }
        }
    }
}
