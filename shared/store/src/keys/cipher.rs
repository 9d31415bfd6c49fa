use aes_gcm::{
    Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use hkdf::Hkdf;
use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::StoreError;

const NONCE_BYTES: usize = 12;
/// JSON is padded with spaces to a multiple of this, to blur the length of a name.
const PADDING: usize = 32;

/// 256 secret bits.
#[derive(Clone)]
pub(crate) struct Key(Zeroizing<[u8; 32]>);

impl Key {
    pub(crate) fn random() -> Self {
        Self(Zeroizing::new(rand::random()))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(|bytes| Self(Zeroizing::new(bytes)))
    }

    pub(crate) fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// HKDF-SHA-256 with no salt. The info is the label, a zero byte, and the context.
    pub(crate) fn expand<const LENGTH: usize>(
        &self,
        label: &str,
        context: &[u8],
    ) -> Zeroizing<[u8; LENGTH]> {
        const { assert!(LENGTH <= 255 * 32, "HKDF fails only past this length") };
        let mut output = Zeroizing::new([0; LENGTH]);
        let info = [label.as_bytes(), &[0], context];
        let _ = Hkdf::<Sha256>::new(None, self.bytes()).expand_multi_info(&info, &mut *output);
        output
    }

    pub(crate) fn derive(&self, label: &str, context: &[u8]) -> Self {
        Self(self.expand(label, context))
    }

    /// GCM alone lets one ciphertext open under two keys. This pins the one that was used.
    pub(crate) fn commitment(&self) -> [u8; 32] {
        Sha256::new_with_prefix("gatebook key commitment\0")
            .chain_update(self.bytes())
            .finalize()
            .into()
    }

    /// AES-256-GCM: a random nonce, the ciphertext, the tag. `place` is authenticated, so that
    /// the result opens nowhere else.
    pub(crate) fn seal(&self, plain: &[u8], place: &str) -> Result<Vec<u8>, StoreError> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let payload = Payload { msg: plain, aad: place.as_bytes() };
        let sealed = Aes256Gcm::new(self.bytes().into()).encrypt((&nonce).into(), payload);
        let sealed =
            sealed.map_err(|_| StoreError::damaged(format!("{place} cannot be sealed")))?;
        Ok([&nonce[..], &sealed].concat())
    }

    pub(crate) fn open(
        &self,
        sealed: &[u8],
        place: &str,
    ) -> Result<Zeroizing<Vec<u8>>, StoreError> {
        let opened = sealed.split_first_chunk::<NONCE_BYTES>().and_then(|(nonce, msg)| {
            let payload = Payload { msg, aad: place.as_bytes() };
            Aes256Gcm::new(self.bytes().into()).decrypt(nonce.into(), payload).ok()
        });
        let failed = || StoreError::damaged(format!("{place} does not open under its key"));
        opened.map(Zeroizing::new).ok_or_else(failed)
    }

    pub(crate) fn seal_json(
        &self,
        value: &impl Serialize,
        place: &str,
    ) -> Result<Vec<u8>, StoreError> {
        let mut json = Zeroizing::new(Vec::with_capacity(1024));
        serde_json::to_writer(&mut *json, value)?;
        let padded = json.len().next_multiple_of(PADDING);
        json.resize(padded, b' ');
        self.seal(&json, place)
    }

    pub(crate) fn open_json<T: DeserializeOwned>(
        &self,
        sealed: &[u8],
        place: &str,
    ) -> Result<T, StoreError> {
        Ok(serde_json::from_slice(&self.open(sealed, place)?)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sealed_bytes_open_only_untouched_in_their_place_under_their_key() {
        let key = Key::random();
        let mut sealed = key.seal(b"plain", "here").unwrap();
        assert_eq!(*key.open(&sealed, "here").unwrap(), b"plain");
        assert!(key.open(&sealed, "there").is_err());
        assert!(key.derive("other", &[]).open(&sealed, "here").is_err());
        assert!(key.open(&sealed[..5], "here").is_err());
        sealed[NONCE_BYTES] ^= 1;
        assert!(key.open(&sealed, "here").is_err());
    }
}
