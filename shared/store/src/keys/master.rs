use std::str::FromStr;

use data_encoding::{BASE64, BASE64_NOPAD, BASE64URL_NOPAD, HEXLOWER_PERMISSIVE};
use gatebook_domain::{Secret, TenantId};

use super::{DataKey, Key};
use crate::StoreError;

const ID_BYTES: usize = 8;

/// Names a master key, and says nothing about it.
pub(crate) type MasterKeyId = [u8; ID_BYTES];

/// The one key that is not in the database. It seals nothing but data keys.
///
/// During a rotation it is a list, the new key first. The database says which one wraps.
#[derive(Clone)]
pub struct MasterKey(Vec<(MasterKeyId, Key)>);

impl MasterKey {
    /// A new key, as the text that `GATEBOOK_MASTER_KEY` takes.
    pub fn generate() -> Secret {
        BASE64.encode(Key::random().bytes()).into()
    }

    pub(crate) fn newest(&self) -> MasterKeyId {
        self.0.first().map(|(id, _)| *id).unwrap_or_default()
    }

    pub(crate) fn holds(&self, id: &[u8]) -> bool {
        self.0.iter().any(|(known, _)| known == id)
    }

    pub(crate) fn wrap(
        &self,
        by: MasterKeyId,
        tenant: &TenantId,
        key: &DataKey,
    ) -> Result<Vec<u8>, StoreError> {
        let place = format!("{tenant}/{}", key.name);
        Ok([&by[..], &self.wrapping_key(&by, &place)?.seal(key.key.bytes(), &place)?].concat())
    }

    pub(crate) fn unwrap(
        &self,
        tenant: &TenantId,
        name: String,
        wrapped: &[u8],
    ) -> Result<DataKey, StoreError> {
        let place = format!("{tenant}/{name}");
        let no_key = || StoreError::damaged(format!("{place} is no key"));
        let (by, sealed) = wrapped.split_first_chunk::<ID_BYTES>().ok_or_else(no_key)?;
        let key = Key::from_bytes(&self.wrapping_key(by, &place)?.open(sealed, &place)?);
        Ok(DataKey { key: key.ok_or_else(no_key)?, name })
    }

    /// One per data key, so that no number of users nears GCM's limit on random nonces.
    fn wrapping_key(&self, id: &MasterKeyId, place: &str) -> Result<Key, StoreError> {
        let (_, key) =
            self.0.iter().find(|(known, _)| known == id).ok_or(StoreError::WrongMasterKey)?;
        Ok(key.derive("gatebook key wrapping", place.as_bytes()))
    }
}

impl FromStr for MasterKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let key = |text: &str| {
            let text = text.trim_end_matches('=').as_bytes();
            let key = [HEXLOWER_PERMISSIVE, BASE64_NOPAD, BASE64URL_NOPAD]
                .iter()
                .find_map(|encoding| Key::from_bytes(&encoding.decode(text).ok()?))?;
            Some((*key.expand("gatebook master key id", &[]), key))
        };
        let parts = text.split(|c: char| c == ',' || c.is_whitespace()).filter(|it| !it.is_empty());
        let keys = parts.map(key).collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty());
        keys.map(Self)
            .ok_or("must be 32 random bytes in base64 or hex, as from `openssl rand -base64 32`")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_master_key_is_32_bytes_in_any_usual_spelling() {
        let bytes = [0xfb; 32];
        let hex = HEXLOWER_PERMISSIVE.encode(&bytes);
        for text in
            [BASE64.encode(&bytes) + "\r\n", BASE64URL_NOPAD.encode(&bytes), hex.to_uppercase()]
        {
            assert_eq!(text.parse::<MasterKey>().unwrap().0[0].1.bytes(), &bytes);
        }
        for text in ["", "change-me", &hex[..32]] {
            assert!(text.parse::<MasterKey>().is_err());
        }
    }
}
