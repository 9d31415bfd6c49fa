use argon2::password_hash::{self, PasswordHasher, PasswordVerifier, phc::PasswordHash};
use argon2_rust::params::{Memory, TagLen};
use gatebook_domain::Secret;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::HashError;
use crate::random_bytes;

/// Which implementation of Argon2id does the work. Both give the same hashes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = HashKernel)]
pub enum Kernel {
    /// Vectorised, and reuses its memory between hashes.
    #[default]
    #[serde(rename = "argon2-rust")]
    Fast,
    /// RustCrypto's implementation, which the other is checked against.
    #[serde(rename = "argon2")]
    Reference,
}

#[derive(Clone, Copy, Debug)]
struct Cost {
    kibibytes: u32,
    passes: u32,
}

/// OWASP's minimum for Argon2id with one lane.
const COST: Cost = Cost { kibibytes: 19_456, passes: 2 };
const HASH_BYTES: u32 = 32;

pub(super) enum Hasher {
    Fast(argon2_rust::Hasher),
    Reference(argon2::Argon2<'static>),
}

impl Hasher {
    pub(super) fn new(kernel: Kernel) -> Result<Self, HashError> {
        Self::at_cost(kernel, COST).ok_or(HashError::Failed)
    }

    fn at_cost(kernel: Kernel, cost: Cost) -> Option<Self> {
        Some(match kernel {
            Kernel::Fast => {
                use argon2_rust::{Algorithm, Argon2, Params, Version};
                let params = Params::builder()
                    .memory(Memory::kib(cost.kibibytes.into()))
                    .passes(cost.passes)
                    .lanes(1)
                    .tag_len(TagLen::bytes(HASH_BYTES.into()));
                let params = params.build().ok()?;
                Self::Fast(Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hasher())
            }
            Kernel::Reference => {
                use argon2::{Algorithm, Argon2, Params, Version};
                let length = Some(HASH_BYTES as usize);
                let params = Params::new(cost.kibibytes, cost.passes, 1, length).ok()?;
                Self::Reference(Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
            }
        })
    }

    /// A PHC string, with a new salt.
    pub(super) fn hash(&mut self, password: &[u8]) -> Result<Secret, HashError> {
        self.hash_with_salt(password, &random_bytes())
    }

    fn hash_with_salt(&mut self, password: &[u8], salt: &[u8; 16]) -> Result<Secret, HashError> {
        let hash = match self {
            Self::Fast(hasher) => hasher.hash_encoded(password, salt).ok(),
            Self::Reference(hasher) => {
                hasher.hash_password_with_salt(password, salt).ok().map(|hash| hash.to_string())
            }
        };
        hash.map(Secret::from).ok_or(HashError::Failed)
    }

    pub(super) fn verify(&mut self, password: &[u8], hash: &str) -> Result<bool, HashError> {
        match self {
            Self::Fast(hasher) => {
                match hasher.verify_encoded(hash, password, argon2_rust::Algorithm::Argon2id) {
                    Ok(()) => Ok(true),
                    Err(argon2_rust::Error::VerifyMismatch) => Ok(false),
                    Err(_) => Err(HashError::Failed),
                }
            }
            Self::Reference(hasher) => {
                let hash = PasswordHash::new(hash).map_err(|_| HashError::Failed)?;
                match hasher.verify_password(password, &hash) {
                    Ok(()) => Ok(true),
                    Err(password_hash::Error::PasswordInvalid) => Ok(false),
                    Err(_) => Err(HashError::Failed),
                }
            }
        }
    }
}

/// Hashes a password that nobody knows, and has the reference confirm the result on this processor.
pub(super) fn checked_dummy_hash(kernel: Kernel) -> Result<Secret, HashError> {
    let password = random_bytes::<32>();
    let hash = Hasher::new(kernel)?.hash(&password)?;
    let agreed = Hasher::new(Kernel::Reference)?.verify(&password, hash.expose())?;
    agreed.then_some(hash).ok_or(HashError::KernelsDisagree)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn both_kernels_write_the_stated_cost_and_read_each_others_hashes() {
        for (writer, reader) in
            [(Kernel::Fast, Kernel::Reference), (Kernel::Reference, Kernel::Fast)]
        {
            let hash = Hasher::new(writer).unwrap().hash(b"right").unwrap();
            assert!(hash.expose().starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
            let mut reader = Hasher::new(reader).unwrap();
            assert!(reader.verify(b"right", hash.expose()).unwrap());
            assert!(!reader.verify(b"wrong", hash.expose()).unwrap());
            assert!(!reader.verify(b"", hash.expose()).unwrap());
            assert!(reader.verify(b"right", "damaged").is_err());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: RngSeed::Fixed(1815),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_kernels_agree_even_when_memory_is_reused(
            passwords in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 3),
            salt: [u8; 16],
            kibibytes in 8..2048_u32,
            passes in 1..4_u32,
        ) {
            let cost = Cost { kibibytes, passes };
            let mut fast = Hasher::at_cost(Kernel::Fast, cost).unwrap();
            let mut reference = Hasher::at_cost(Kernel::Reference, cost).unwrap();
            for password in passwords {
                let expected = reference.hash_with_salt(&password, &salt).unwrap();
                prop_assert_eq!(fast.hash_with_salt(&password, &salt).unwrap(), expected);
            }
        }
    }
}
