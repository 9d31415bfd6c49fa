//! Captcha bypass tokens: an expiry and a MAC. The token names no one; the MAC fits one account.

use data_encoding::BASE64URL_NOPAD;
use gatebook_domain::{Identifier, Seconds, Secret, Time, UserId, account::Account};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

pub const PREFIX: &str = "gb_bypass_";
pub const LIFETIME: Seconds = 300;

pub struct BypassTokens {
    keyed: Hmac<Sha256>,
}

impl BypassTokens {
    /// The key is the tenant's. The epoch ends the tokens along with the account's sessions.
    pub fn of(user: UserId, account: &Account, server_key: &[u8; 64]) -> Self {
        let name = account.identifier().map_or("", Identifier::as_str);
        let keyed = Hmac::new(server_key.into())
            .chain_update(user.0.as_bytes())
            .chain_update(account.epoch.to_be_bytes())
            .chain_update(name);
        Self { keyed }
    }

    pub fn issue(self, now: Time) -> Secret {
        let expiry = micros(now + LIFETIME).to_be_bytes();
        let mac = self.keyed.chain_update(expiry).finalize().into_bytes();
        format!("{PREFIX}{}", BASE64URL_NOPAD.encode(&[&expiry[..], &mac].concat())).into()
    }

    pub fn accepts(self, token: &str, now: Time) -> bool {
        let bytes =
            token.strip_prefix(PREFIX).and_then(|it| BASE64URL_NOPAD.decode(it.as_bytes()).ok());
        bytes.unwrap_or_default().split_first_chunk().is_some_and(|(expiry, mac)| {
            self.keyed.chain_update(expiry).verify_slice(mac).is_ok()
                && micros(now) < i64::from_be_bytes(*expiry)
        })
    }
}

fn micros(time: Time) -> i64 {
    time.utc().timestamp_micros()
}
