//! Backup codes: 80 random bits as 16 characters that are hard to misread.

use gatebook_domain::{Digest, Secret, UserId, account::factors::Code};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::random_bytes;

/// Crockford's base32, which leaves out I, L, O and U.
const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/// Hashes one user's codes. The server key means that a stolen digest cannot be guessed at offline.
pub struct BackupCodes {
    keyed: Hmac<Sha256>,
}

impl BackupCodes {
    pub fn of(user: UserId, server_key: &[u8; 64]) -> Self {
        Self { keyed: Hmac::new(server_key.into()).chain_update(user.0.as_bytes()) }
    }

    /// The codes to show once, and the digests to keep.
    pub fn generate(&self, count: u32) -> (Vec<Secret>, Vec<Digest>) {
        let one = |_| {
            let letters = random_bytes::<16>().map(|byte| ALPHABET[usize::from(byte % 32)]);
            let groups: Vec<_> = letters.chunks(4).map(String::from_utf8_lossy).collect();
            (Secret::from(groups.join("-")), self.hash(&letters))
        };
        (0..count).map(one).unzip()
    }

    pub fn digest(&self, code: &Code) -> Digest {
        let as_meant = |letter| match letter {
            b'O' => b'0',
            b'I' | b'L' => b'1',
            other => other,
        };
        self.hash(&code.expose().bytes().map(as_meant).collect::<Vec<_>>())
    }

    fn hash(&self, letters: &[u8]) -> Digest {
        Digest(self.keyed.clone().chain_update(letters).finalize().into_bytes().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codes(user: u128, key: u8) -> BackupCodes {
        BackupCodes::of(UserId(uuid::Uuid::from_u128(user)), &[key; 64])
    }

    #[test]
    fn a_code_matches_however_it_is_typed_but_only_for_its_user_and_key() {
        let (shown, digests) = codes(1, 1).generate(20);
        for (code, digest) in shown.iter().zip(digests) {
            let sloppy = code.expose().replace('-', " ").replace('0', "O").replace('1', "l");
            let typed = Code::typed(&sloppy.to_lowercase().into()).unwrap();
            assert_eq!(codes(1, 1).digest(&typed), digest);
            assert_ne!(codes(2, 1).digest(&typed), digest);
            assert_ne!(codes(1, 2).digest(&typed), digest);
        }
    }
}
