//! Another system's password hash, which is checked until the user's first login replaces it.

use data_encoding::HEXLOWER;
use gatebook_domain::Secret;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256, Sha512};
use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

const MAX_MEMORY: u128 = 256 << 20;

/// Events keep it as JSON, so these names are permanent.
#[derive(Clone, Serialize, Deserialize)]
pub struct ForeignHash {
    #[serde(flatten)]
    scheme: Scheme,
    input: Input,
    #[serde(with = "hex")]
    salt: Vec<u8>,
    #[serde(with = "hex")]
    hash: Vec<u8>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(tag = "scheme", rename_all = "snake_case")]
pub enum Scheme {
    Argon2 { variant: Argon2Variant, version: u32, kibibytes: u32, passes: u32, lanes: u32 },
    Bcrypt { cost: u32 },
    Pbkdf2 { digest: Pbkdf2Digest, iterations: u32 },
    Scrypt { log_n: u8, r: u32, p: u32 },
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Argon2Variant {
    D,
    I,
    Id,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pbkdf2Digest {
    Sha1,
    Sha256,
    Sha512,
}

/// What the other system made of a password before it hashed it.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    AsTyped,
    Nfkc,
    Sha256Hex,
}

impl ForeignHash {
    /// Anyone can make the server compute it, so a cost of more than a few seconds is refused.
    pub fn new(
        scheme: Scheme,
        input: Input,
        salt: Vec<u8>,
        hash: Vec<u8>,
    ) -> Result<Self, &'static str> {
        if !(16..=256).contains(&hash.len()) || !(1..=256).contains(&salt.len()) {
            return Err(
                "must have a hash of 16 to 256 bytes and a salt of 1 to 256; it may have been cut off",
            );
        }
        let wide = u128::from;
        let (is_valid, is_affordable, limit) = match scheme {
            Scheme::Argon2 { version, kibibytes, passes, lanes, .. } => (
                matches!(version, 16 | 19)
                    && salt.len() >= 8
                    && passes > 0
                    && lanes > 0
                    && wide(kibibytes) >= 8 * wide(lanes),
                wide(kibibytes) << 10 <= MAX_MEMORY
                    && wide(kibibytes) * wide(passes) <= 2 << 20
                    && lanes <= 64,
                "costs too much: Argon2 may use 256 MiB and 64 lanes, and 2 GiB over all its passes",
            ),
            Scheme::Bcrypt { cost } => (
                cost >= 4 && (salt.len(), hash.len()) == (16, 23),
                cost <= 15,
                "costs too much: bcrypt's cost may be 15",
            ),
            Scheme::Pbkdf2 { digest, iterations } => (
                iterations > 0,
                wide(iterations) * hash.len().div_ceil(digest.bytes()) as u128 <= 6_000_000,
                "costs too much: PBKDF2 may take 6,000,000 iterations, over all blocks of its hash",
            ),
            Scheme::Scrypt { log_n, r, p } => {
                let memory = (128 * wide(r)) << log_n.min(40);
                (
                    log_n > 0 && r > 0 && p > 0,
                    memory <= MAX_MEMORY && memory * wide(p) <= 1 << 30 && r <= 1024 && p <= 64,
                    "costs too much: scrypt may use 256 MiB, and 1 GiB over all its passes",
                )
            }
        };
        match (is_valid, is_affordable) {
            (false, _) => Err("has parameters that its algorithm does not allow"),
            (_, false) => Err(limit),
            _ => Ok(Self { scheme, input, salt, hash }),
        }
    }

    /// What an account holds in place of a hash of ours.
    pub fn stored(&self) -> Secret {
        serde_json::json!(self).to_string().into()
    }

    /// None for a hash of ours.
    pub fn of_stored(stored: &Secret) -> Option<Self> {
        Some(stored.expose())
            .filter(|it| it.starts_with('{'))
            .and_then(|it| serde_json::from_str(it).ok())
    }

    /// It takes as long as the hash costs. None if it cannot be computed.
    pub fn matches(&self, typed: &str) -> Option<bool> {
        let password = Zeroizing::new(match self.input {
            Input::AsTyped => typed.to_owned(),
            Input::Nfkc => typed.nfkc().collect(),
            Input::Sha256Hex => HEXLOWER.encode(&Sha256::digest(typed)),
        });
        let mut computed = vec![0; self.hash.len()];
        self.compute(password.as_bytes(), &mut computed)?;
        Some(computed.ct_eq(&self.hash).into())
    }

    fn compute(&self, password: &[u8], output: &mut [u8]) -> Option<()> {
        let salt = self.salt.as_slice();
        match self.scheme {
            Scheme::Argon2 { variant, version, kibibytes, passes, lanes } => {
                let algorithm = match variant {
                    Argon2Variant::D => argon2::Algorithm::Argon2d,
                    Argon2Variant::I => argon2::Algorithm::Argon2i,
                    Argon2Variant::Id => argon2::Algorithm::Argon2id,
                };
                let params =
                    argon2::Params::new(kibibytes, passes, lanes, Some(output.len())).ok()?;
                argon2::Argon2::new(algorithm, version.try_into().ok()?, params)
                    .hash_password_into(password, salt, output)
                    .ok()?;
            }
            Scheme::Bcrypt { cost } => {
                // The key is the password and a zero byte, cut to 72 bytes.
                let key = Zeroizing::new(
                    password.iter().copied().chain([0]).take(72).collect::<Vec<_>>(),
                );
                output.copy_from_slice(
                    bcrypt::bcrypt(cost, salt.try_into().ok()?, &key).get(..output.len())?,
                );
            }
            Scheme::Pbkdf2 { digest, iterations } => {
                let derive = match digest {
                    Pbkdf2Digest::Sha1 => pbkdf2::pbkdf2_hmac::<sha1::Sha1>,
                    Pbkdf2Digest::Sha256 => pbkdf2::pbkdf2_hmac::<Sha256>,
                    Pbkdf2Digest::Sha512 => pbkdf2::pbkdf2_hmac::<Sha512>,
                };
                derive(password, salt, iterations, output);
            }
            Scheme::Scrypt { log_n, r, p } => {
                scrypt::scrypt(password, salt, &scrypt::Params::new(log_n, r, p).ok()?, output)
                    .ok()?;
            }
        }
        Some(())
    }
}

mod hex {
    use data_encoding::HEXLOWER;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(bytes: &[u8], output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&HEXLOWER.encode(bytes))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
        HEXLOWER.decode(String::deserialize(input)?.as_bytes()).map_err(Error::custom)
    }
}

impl Pbkdf2Digest {
    fn bytes(self) -> usize {
        match self {
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha512 => 64,
        }
    }
}
