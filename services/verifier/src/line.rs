//! One line of an export, and whether what it shows is what its leaf holds.

use std::borrow::Cow;

use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use data_encoding::BASE64;
use gatebook_merkle::Hash;
use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::json::same;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Line<'a> {
    pub(crate) position: u64,
    #[serde(borrow)]
    id: Cow<'a, str>,
    #[serde(borrow, rename = "type")]
    type_name: Cow<'a, str>,
    version: &'a RawValue,
    time: &'a RawValue,
    #[serde(borrow)]
    tenant: Cow<'a, str>,
    user_id: &'a RawValue,
    actor: &'a RawValue,
    request_id: &'a RawValue,
    data: &'a RawValue,
    personal: &'a RawValue,
    personal_key: Option<String>,
    #[serde(borrow)]
    pub(crate) leaf: Cow<'a, str>,
    pub(crate) erasure: Option<Erasure>,
    pub(crate) proof: Option<Proof>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Erasure {
    pub(crate) position: u64,
    pub(crate) leaf: String,
    pub(crate) proof: Proof,
    pub(crate) extends: Option<Vec<Hash>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Proof {
    pub(crate) size: u64,
    pub(crate) root: Hash,
    pub(crate) hashes: Vec<Hash>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct End {
    pub(crate) checkpoint: String,
    #[serde(default)]
    pub(crate) filtered: bool,
}

#[derive(Deserialize)]
pub(crate) struct Leaf<'a> {
    format: u32,
    id: &'a str,
    #[serde(rename = "type")]
    pub(crate) type_name: &'a str,
    version: &'a RawValue,
    time: &'a RawValue,
    tenant: &'a str,
    user_id: &'a RawValue,
    actor: &'a RawValue,
    request_id: &'a RawValue,
    pub(crate) data: &'a RawValue,
    pub(crate) sealed: Sealed<'a>,
}

#[derive(Deserialize)]
pub(crate) struct Sealed<'a> {
    pub(crate) key: &'a str,
    personal: Option<&'a str>,
    commitment: Option<&'a str>,
}

pub(crate) fn decode_into(text: &str, bytes: &mut Vec<u8>) -> Option<()> {
    bytes.resize(BASE64.decode_len(text.len()).ok()?, 0);
    let length = BASE64.decode_mut(text.as_bytes(), bytes).ok()?;
    bytes.truncate(length);
    Some(())
}

impl<'a> Leaf<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, String> {
        match str::from_utf8(bytes).ok().and_then(|text| serde_json::from_str::<Self>(text).ok()) {
            Some(leaf) if leaf.format == 1 => Ok(leaf),
            Some(_) => Err("the leaf is of a newer format: use a newer Gatebook".to_owned()),
            None => Err("`leaf` is not an event".to_owned()),
        }
    }

    /// None unless this is the one key that the leaf commits to.
    fn open_personal(&self, key: &str) -> Option<String> {
        let key: [u8; 32] = BASE64.decode(key.as_bytes()).ok()?.try_into().ok()?;
        let commitment =
            Sha256::new_with_prefix("gatebook key commitment\0").chain_update(key).finalize();
        self.sealed.commitment.filter(|it| **it == BASE64.encode(&commitment))?;
        let sealed = BASE64.decode(self.sealed.personal?.as_bytes()).ok()?;
        let (nonce, msg) = sealed.split_first_chunk::<12>()?;
        let place = [self.tenant, self.type_name, self.id].join("/");
        let plain = Aes256Gcm::new((&key).into())
            .decrypt(nonce.into(), Payload { msg, aad: place.as_bytes() });
        String::from_utf8(plain.ok()?).ok()
    }
}

impl Line<'_> {
    pub(crate) fn is_withheld(&self) -> bool {
        self.personal.get() == "null"
    }

    pub(crate) fn require_fields_of(&self, leaf: &Leaf<'_>) -> Result<(), String> {
        let same_as = |shown: &RawValue, proved: &RawValue| same(shown.get(), proved.get());
        let fields = [
            ("id", self.id == leaf.id),
            ("type", self.type_name == leaf.type_name),
            ("version", same_as(self.version, leaf.version)),
            ("time", same_as(self.time, leaf.time)),
            ("tenant", self.tenant == leaf.tenant),
            ("user_id", same_as(self.user_id, leaf.user_id)),
            ("actor", same_as(self.actor, leaf.actor)),
            ("request_id", same_as(self.request_id, leaf.request_id)),
            ("data", same_as(self.data, leaf.data)),
            ("personal", self.shows_personal_of(leaf)),
        ];
        match fields.into_iter().find(|(_, holds)| !holds) {
            Some((name, _)) => Err(format!("`{name}` is not what was hashed")),
            None => Ok(()),
        }
    }

    fn shows_personal_of(&self, leaf: &Leaf<'_>) -> bool {
        let shown = self.personal.get();
        match &self.personal_key {
            _ if self.erasure.is_some() && !self.is_withheld() => false,
            Some(key) => leaf.open_personal(key).is_some_and(|plain| same(shown, plain.trim_end())),
            None => self.is_withheld() || leaf.sealed.personal.is_none() && same(shown, "{}"),
        }
    }
}
