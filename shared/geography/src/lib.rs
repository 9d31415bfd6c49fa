//! What the operator's files say about an address: its country, and the lists that hold it.

mod list;
mod watched;

use std::{net::IpAddr, path::PathBuf};

use maxminddb::{Reader, path};

use crate::{list::List, watched::Watched};

/// Names the file, and what is wrong with it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FileError(String);

#[derive(Default)]
pub struct AddressFiles {
    countries: Option<Watched<Reader<Vec<u8>>>>,
    lists: Vec<Watched<List>>,
}

impl AddressFiles {
    pub fn open(countries: Option<PathBuf>, lists: Vec<PathBuf>) -> Result<Self, FileError> {
        let read_countries = |bytes| {
            Reader::from_source(bytes)
                .map_err(|_| "this is not an MMDB file; unpack it if it is an archive".to_owned())
        };
        let read_list = |bytes: Vec<u8>| List::parse(&encoding_rs::UTF_8.decode(&bytes).0);
        Ok(Self {
            countries: countries.map(|path| Watched::open(path, read_countries)).transpose()?,
            lists: lists
                .into_iter()
                .map(|path| Watched::open(path, read_list))
                .collect::<Result<_, _>>()?,
        })
    }

    /// Two capital letters. MaxMind and DB-IP keep them in one place, and IPinfo in two others.
    pub fn country(&self, address: IpAddr) -> Option<String> {
        let reader = self.countries.as_ref()?.get();
        let found = reader.lookup(address.to_canonical()).ok()?;
        let places = [&path!["country", "iso_code"][..], &path!["country_code"], &path!["country"]];
        let mut codes =
            places.into_iter().filter_map(|place| found.decode_path::<&str>(place).ok()?);
        codes.find(|code| code.len() == 2).map(str::to_ascii_uppercase)
    }

    /// How many of the lists hold the address. Each is a binary search.
    pub fn lists_holding(&self, address: IpAddr) -> u32 {
        self.lists.iter().map(|list| u32::from(list.get().holds(address))).sum()
    }

    /// Reads again the files that have changed. It blocks, but lookups go on meanwhile.
    pub fn refresh(&self) {
        self.countries.iter().for_each(Watched::refresh);
        self.lists.iter().for_each(Watched::refresh);
    }
}
