//! Mailed codes: 8 random digits. The server key means that a digest cannot be guessed at offline.

use gatebook_domain::{Digest, Secret};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

pub fn generate() -> Secret {
    format!("{:08}", rand::random_range(0..100_000_000)).into()
}

pub fn digest(code: &str, server_key: &[u8; 64]) -> Digest {
    Digest(Hmac::<Sha256>::new(server_key.into()).chain_update(code).finalize().into_bytes().into())
}
