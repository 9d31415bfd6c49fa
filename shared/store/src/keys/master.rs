use std::str::FromStr;

use data_encoding::{BASE64, BASE64_NOPAD, BASE64URL_NOPAD, HEXLOWER_PERMISSIVE};
use gatebook_domain::{Secret, TenantId};

use super::{DataKey, Key};
use crate::StoreError;

/// The one key that is not in the database. It seals nothing but data keys.
#[derive(Clone)]
pub struct MasterKey(Key);

impl MasterKey {
    /// A new key, as the text that `GATEBOOK_MASTER_KEY` takes.
    pub fn generate() -> Secret {
        BASE64.encode(Key::random().bytes()).into()
    }

    pub(crate) fn wrap(&self, tenant: &TenantId, key: &DataKey) -> Result<Vec<u8>, StoreError> {
        let place = format!("{tenant}/{}", key.name);
        self.wrapping_key(&place).seal(key.key.bytes(), &place)
    }

    pub(crate) fn unwrap(
        &self,
        tenant: &TenantId,
        name: String,
        wrapped: &[u8],
    ) -> Result<DataKey, StoreError> {
        let place = format!("{tenant}/{name}");
        let key = Key::from_bytes(&self.wrapping_key(&place).open(wrapped, &place)?);
        let key = key.ok_or_else(|| StoreError::damaged(format!("{place} is no key")))?;
        Ok(DataKey { name, key })
    }

    /// One per data key, so that no number of users nears GCM's limit on random nonces.
    fn wrapping_key(&self, place: &str) -> Key {
        self.0.derive("gatebook key wrapping", place.as_bytes())
    }
}

impl FromStr for MasterKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_end_matches('=').as_bytes();
        [HEXLOWER_PERMISSIVE, BASE64_NOPAD, BASE64URL_NOPAD]
            .iter()
            .find_map(|encoding| Key::from_bytes(&encoding.decode(text).ok()?))
            .map(Self)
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
            assert_eq!(text.parse::<MasterKey>().unwrap().0.bytes(), &bytes);
        }
        for text in ["", "change-me", &hex[..32]] {
            assert!(text.parse::<MasterKey>().is_err());
        }
    }
}
