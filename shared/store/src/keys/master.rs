use std::str::FromStr;

use data_encoding::{BASE64, BASE64_NOPAD, BASE64URL_NOPAD, HEXLOWER_PERMISSIVE};
use gatebook_domain::{Secret, TenantId};
use zeroize::Zeroizing;

use super::{DataKey, Key, TENANT_KEY_NAME};
use crate::StoreError;

const ID_BYTES: usize = 8;
const UPGRADED: &[u8] = b"format 2";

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

    /// The key of `_system` gets a mark that says that the database has been upgraded from format 1.
    pub(crate) fn wrap(
        &self,
        by: MasterKeyId,
        tenant: &TenantId,
        key: &DataKey,
    ) -> Result<Vec<u8>, StoreError> {
        let is_marked = tenant.is_system() && key.name == TENANT_KEY_NAME;
        let mark: &[u8] = if is_marked { UPGRADED } else { &[] };
        self.seal(by, &place(tenant, &key.name), &Zeroizing::new([key.key.bytes(), mark].concat()))
    }

    pub(crate) fn unwrap(
        &self,
        tenant: &TenantId,
        name: String,
        wrapped: &[u8],
    ) -> Result<DataKey, StoreError> {
        let place = place(tenant, &name);
        let key = self.open(&place, wrapped)?.get(..32).and_then(Key::from_bytes);
        Ok(DataKey { key: key.ok_or_else(|| no_key(&place))?, name })
    }

    /// Wraps a key by another master key, and keeps its mark or its lack of one.
    pub(crate) fn rewrap(
        &self,
        by: MasterKeyId,
        tenant: &TenantId,
        name: &str,
        wrapped: &[u8],
    ) -> Result<Vec<u8>, StoreError> {
        let place = place(tenant, name);
        self.seal(by, &place, &self.open(&place, wrapped)?)
    }

    pub(crate) fn is_marked_as_upgraded(&self, system_key: &[u8]) -> Result<bool, StoreError> {
        let opened = self.open(&place(&TenantId::system(), TENANT_KEY_NAME), system_key)?;
        Ok(opened.get(32..) == Some(UPGRADED))
    }

    fn seal(&self, by: MasterKeyId, place: &str, plain: &[u8]) -> Result<Vec<u8>, StoreError> {
        Ok([&by[..], &self.wrapping_key(&by, place)?.seal(plain, place)?].concat())
    }

    fn open(&self, place: &str, wrapped: &[u8]) -> Result<Zeroizing<Vec<u8>>, StoreError> {
        let (by, sealed) = wrapped.split_first_chunk::<ID_BYTES>().ok_or_else(|| no_key(place))?;
        self.wrapping_key(by, place)?.open(sealed, place)
    }

    /// One per data key, so that no number of users nears GCM's limit on random nonces.
    fn wrapping_key(&self, id: &MasterKeyId, place: &str) -> Result<Key, StoreError> {
        let (_, key) =
            self.0.iter().find(|(known, _)| known == id).ok_or(StoreError::WrongMasterKey)?;
        Ok(key.derive("gatebook key wrapping", place.as_bytes()))
    }
}

fn place(tenant: &TenantId, name: &str) -> String {
    format!("{tenant}/{name}")
}

fn no_key(place: &str) -> StoreError {
    StoreError::damaged(format!("{place} is no key"))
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
