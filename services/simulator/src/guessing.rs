//! Programs that guess passwords. They never guess right, and cannot solve a captcha.

use anyhow::{Result, bail};
use futures_util::{StreamExt, TryStreamExt, stream};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use crate::{AT_ONCE, Backend, Population, ordinary::email};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guessing {
    OneAddressOneAccount,
    OneAddressManyAccounts,
    ManyAddressesOneAccount,
    /// Each guess from a new address.
    ManyAddressesManyAccounts,
}

#[derive(Clone, Copy, Debug)]
pub struct GuessingReport {
    pub guesses: usize,
    /// Those that were answered without their password being hashed.
    pub stopped: usize,
}

impl Guessing {
    pub const ALL: [Self; 4] = [
        Self::OneAddressOneAccount,
        Self::OneAddressManyAccounts,
        Self::ManyAddressesOneAccount,
        Self::ManyAddressesManyAccounts,
    ];

    /// Lists of names are mostly wrong, so one name in five is that of a user.
    pub async fn run(
        self,
        backend: &Backend,
        victims: &Population,
        guesses: usize,
    ) -> Result<GuessingReport> {
        let (mut random, kind) = (StdRng::seed_from_u64(victims.seed), self as usize);
        let bodies = (0..guesses).map(|guess| {
            let user = match self {
                Self::OneAddressOneAccount | Self::ManyAddressesOneAccount => victims.users.saturating_sub(kind + 1),
                _ => random.random_range(0..victims.users.max(1) * 5),
            };
            let ip = match self {
                Self::OneAddressOneAccount | Self::OneAddressManyAccounts => format!("203.0.113.{}", kind + 1),
                _ => format!("2001:db8:{:x}:{:x}::1", 0x1000 * kind + (guess >> 16), guess & 0xffff),
            };
            json!({"identifier": email(user), "secret": format!("guess {guess}"), "context": {"ip": ip, "user_agent": "Simulated guesser"}})
        });
        let answers = stream::iter(bodies).map(|body| async move {
            match backend.post("login", &body).await?.0.as_str() {
                "invalid_credentials" => Ok(false),
                "captcha_required" | "account_locked" | "ip_blocked" | "rate_limited"
                | "risk_blocked" => Ok(true),
                other => bail!("a simulated guess was answered with {other}"),
            }
        });
        let stopped: Vec<bool> = answers.buffer_unordered(AT_ONCE).try_collect().await?;
        Ok(GuessingReport {
            guesses,
            stopped: stopped.into_iter().filter(|stopped| *stopped).count(),
        })
    }
}
