//! A file per provider. Replies are read as loose JSON, so that an odd field beside the verdict
//! cannot make a refusal look like an outage.

pub(crate) mod arkose;
pub(crate) mod geetest_v3;
pub(crate) mod geetest_v4;
pub(crate) mod hcaptcha;
pub(crate) mod recaptcha;
pub(crate) mod recaptcha_enterprise;
mod siteverify;
mod tc3;
pub(crate) mod tencent;
pub(crate) mod turnstile;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

fn hmac_sha256(key: &[u8], message: &str) -> Vec<u8> {
    // HMAC takes a key of any length, so this cannot fail.
    let mac = Hmac::<Sha256>::new_from_slice(key).map(|mac| mac.chain_update(message).finalize());
    mac.map(|mac| mac.into_bytes().to_vec()).unwrap_or_default()
}
