//! Making and checking passwords, authenticator codes, backup codes and tokens.

pub mod backup_code;
pub mod bypass;
pub mod mailed_code;
pub mod passkey;
pub mod password;
pub mod token;
pub mod totp;

/// From the thread's cryptographic generator, which the operating system seeds.
fn random_bytes<const LENGTH: usize>() -> [u8; LENGTH] {
    rand::random()
}
