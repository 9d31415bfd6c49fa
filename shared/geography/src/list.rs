//! A list of addresses, as publishers write them: plain, Spamhaus DROP as text or JSON, Tor's exit
//! list, or the first column of a table.

use std::net::IpAddr;

use gatebook_domain::{Network, parse_address};
use serde_json::Value;

/// Sorted ranges that do not overlap.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct List {
    v4: Vec<(u32, u32)>,
    v6: Vec<(u128, u128)>,
}

impl List {
    /// A line that is not understood fails the whole file, which may be an error page.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let (mut list, mut heading) = (Self::default(), None);
        let bad_line =
            |number| format!("line {number} is not an address, a CIDR range or a comment");
        for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
            let Some(entry) = entry(line) else { continue };
            match range(&entry) {
                Some((IpAddr::V4(first), IpAddr::V4(last))) if first <= last => {
                    list.v4.push((first.into(), last.into()))
                }
                Some((IpAddr::V6(first), IpAddr::V6(last))) if first <= last => {
                    list.v6.push((first.into(), last.into()))
                }
                _ if heading.is_none() && list.is_empty() && !entry.contains(['.', ':']) => {
                    heading = Some(number)
                }
                _ => return Err(bad_line(number)),
            }
        }
        if let Some(number) = heading.filter(|_| list.is_empty()) {
            return Err(bad_line(number));
        }
        Ok(Self { v4: merged(list.v4), v6: merged(list.v6) })
    }

    pub(crate) fn holds(&self, address: IpAddr) -> bool {
        match gatebook_domain::canonical(address) {
            IpAddr::V4(address) => search(&self.v4, address.into()),
            IpAddr::V6(address) => search(&self.v6, address.into()),
        }
    }

    fn is_empty(&self) -> bool {
        self.v4.is_empty() && self.v6.is_empty()
    }
}

/// The part of a line that should be an address or a range. None for a line that has no such part.
fn entry(line: &str) -> Option<String> {
    let line = line.trim_start_matches('\u{feff}').trim();
    if let Some(record) =
        line.starts_with('{').then(|| serde_json::from_str::<Value>(line).ok()).flatten()
    {
        return (record["type"] != "metadata")
            .then(|| record["cidr"].as_str().unwrap_or(".").to_owned());
    }
    let field = line.split(['#', ';', ',']).next().filter(|it| !it.starts_with("//"))?;
    let words: Vec<_> =
        field.split_whitespace().map(|word| word.trim_matches('"')).take(3).collect();
    match words[..] {
        [] | ["ExitNode" | "Published" | "LastStatus" | "Downloaded" | "@type", ..] => None,
        ["ExitAddress", address, ..] => Some(address.to_owned()),
        [first, "-", last] => Some(format!("{first}-{last}")),
        [first, ..] => Some(first.to_owned()),
    }
}

fn range(entry: &str) -> Option<(IpAddr, IpAddr)> {
    if let Ok(network) = entry.parse::<Network>() {
        return Some((network.range().network(), network.range().broadcast()));
    }
    let (first, last) = entry.split_once('-').unwrap_or((entry, entry));
    parse_address(first).zip(parse_address(last))
}

fn merged<T: Ord + Copy>(mut ranges: Vec<(T, T)>) -> Vec<(T, T)> {
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let overlaps = next.0 <= kept.1;
        if overlaps {
            kept.1 = kept.1.max(next.1);
        }
        overlaps
    });
    ranges.shrink_to_fit();
    ranges
}

fn search<T: Ord + Copy>(ranges: &[(T, T)], address: T) -> bool {
    ranges
        .get(ranges.partition_point(|range| range.1 < address))
        .is_some_and(|range| range.0 <= address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_publishers_form_gives_the_same_list() {
        let plain = List::parse("192.0.2.0/24\n2001:db8::/32\n198.51.100.7\n").unwrap();
        for text in [
            "; Spamhaus DROP List\r\n192.0.2.0/24 ; SBL1\r\n2001:db8::/32 ; SBL2\r\n\r\n198.51.100.7/32 ; SBL3",
            "{\"cidr\":\"192.0.2.0/24\",\"sblid\":\"SBL1\"}\n{\"cidr\":\"2001:db8::/32\"}\n{\"cidr\":\"198.51.100.7\"}\n{\"type\":\"metadata\"}",
            "# mixed\r192.0.2.0 - 192.0.2.255\r192.0.2.9\t3\r2001:DB8::/32 # v6\rExitNode 00AB\rExitAddress 198.51.100.7 2026-12-21 09:30:00",
            "network,seen\n\"192.0.2.77/24\",1\n2001:db8::/32,2\n::ffff:198.51.100.7,3\n",
        ] {
            assert_eq!(List::parse(text).as_ref(), Ok(&plain), "{text}");
        }
    }

    #[test]
    fn a_list_holds_exactly_its_ranges() {
        let list = List::parse("10.0.0.0/8\n10.1.0.0/16\n192.0.2.7\n2001:db8::/32").unwrap();
        let holds = |addresses: [&str; 4]| addresses.map(|it| list.holds(it.parse().unwrap()));
        assert_eq!(
            holds(["10.0.0.0", "10.255.255.255", "64:ff9b::192.0.2.7", "2001:db8:ffff::1"]),
            [true; 4]
        );
        assert_eq!(holds(["9.255.255.255", "11.0.0.0", "192.0.2.8", "::10.0.0.1"]), [false; 4]);
    }

    #[test]
    fn what_is_not_a_list_is_refused_by_line() {
        for (text, line) in [
            ("<html>", 1),
            ("Too many requests", 1),
            ("192.0.2.7\n192.0.2", 2),
            ("192.0.2/24\n192.0.2.7", 1),
            ("{\"error\": 1}", 1),
        ] {
            assert!(List::parse(text).unwrap_err().starts_with(&format!("line {line} ")), "{text}");
        }
    }
}
