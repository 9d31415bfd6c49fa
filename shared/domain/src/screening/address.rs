//! Automatic blocks.
//!
//! - A wrong secret or a failed captcha counts against the client's address. A success resets nothing.
//! - The failure that makes `threshold` within `window` blocks the address for `duration`.
//! - The block uses those failures up. Risk scoring remembers it for a day after it ends.

use serde::{Deserialize, Serialize};

use super::Block;
use crate::{
    Network, Seconds, Time,
    event::{Method, Purpose},
    settings::{IpBlockingSettings, Settings},
};

pub const BLOCK_MEMORY: Seconds = 86_400;
/// Past this, failures share an entry, and with it a time.
const MAX_ENTRIES: usize = 100;

/// What one client has done lately, on all nodes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AddressRecord {
    pub network: Network,
    pub block: Option<AutomaticBlock>,
    failures: Vec<Failures>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct AutomaticBlock {
    pub since: Time,
    pub until: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Failures {
    until: Time,
    count: u32,
    /// A few bits of a keyed hash: enough to tell names apart, too few to find one.
    name: Option<u16>,
}

/// Something that a client got wrong.
#[derive(Clone, Copy, PartialEq)]
pub enum Mistake {
    WrongCredential,
    /// A wrong code for something that the flow is adding, such as an authenticator app.
    WrongConfirmation(Method),
    BadCaptcha,
}

impl Mistake {
    /// The mistakes of a session or of a known device have counters of their own, and must not shut
    /// out an office. The secret of a new authenticator is no one else's, so it is nothing to guess at.
    pub fn counts_against_address(self, purpose: Purpose, is_known_device: bool) -> bool {
        purpose.is_signed_out() && !is_known_device && self != Self::WrongConfirmation(Method::Totp)
    }
}

impl Purpose {
    /// Whether requests of this kind come without a user's session, and so meet automatic blocks.
    pub fn is_signed_out(self) -> bool {
        use Purpose::*;
        match self {
            Signup | Promote | Login | SignupLogin | AccountRecovery | Anonymous | DemoLogin => {
                true
            }
            Reauth | ChangePassword | ChangeEmail | ConfirmTotp | RemoveTotp
            | ReplaceBackupCodes => false,
        }
    }
}

impl AddressRecord {
    /// Whether anything reads these records, so that failures have to be counted.
    pub fn is_kept(settings: &Settings) -> bool {
        settings.ip_blocking.enabled || settings.risk_assessment.enabled
    }

    pub fn new(network: Network) -> Self {
        Self { network, block: None, failures: Vec::new() }
    }

    pub fn block_in_force(&self, now: Time) -> Option<Block> {
        self.block.filter(|block| now < block.until).map(|block| Block { until: Some(block.until) })
    }

    pub fn was_blocked_lately(&self, now: Time) -> bool {
        self.block.is_some_and(|block| now < block.until + BLOCK_MEMORY)
    }

    pub fn failures(&self, now: Time) -> u32 {
        self.recent(now).map(|it| it.count).sum()
    }

    pub fn failed_names(&self, now: Time) -> u32 {
        let names: std::collections::BTreeSet<_> =
            self.recent(now).filter_map(|it| it.name).collect();
        names.len() as u32
    }

    /// When there is nothing left to remember.
    pub fn forget_at(&self) -> Time {
        let last_failure = self.failures.iter().map(|it| it.until).max();
        self.block.map(|block| block.until + BLOCK_MEMORY).max(last_failure).unwrap_or_default()
    }

    /// Returns the block, if this failure causes one.
    pub fn count_failure(
        &mut self,
        name: Option<u16>,
        settings: &IpBlockingSettings,
        now: Time,
    ) -> Option<AutomaticBlock> {
        if settings.enabled && self.block_in_force(now).is_some() {
            return None;
        }
        self.failures.retain(|it| now < it.until);
        let until = now + settings.window;
        let is_full = self.failures.len() >= MAX_ENTRIES;
        match self.failures.last_mut() {
            Some(last) if is_full => last.count += 1,
            _ => self.failures.push(Failures { until, count: 1, name }),
        }
        if !settings.enabled || self.failures(now) < settings.threshold {
            return None;
        }
        self.failures.clear();
        self.block = Some(AutomaticBlock { since: now, until: now + settings.duration });
        self.block
    }

    fn recent(&self, now: Time) -> impl Iterator<Item = &Failures> {
        self.failures.iter().filter(move |it| now < it.until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noon;

    fn blocks_at(threshold: u32, seconds: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let settings = IpBlockingSettings { threshold, ..IpBlockingSettings::default() };
        let mut record = AddressRecord::new("192.0.2.7".parse().unwrap());
        seconds
            .into_iter()
            .filter(|at| record.count_failure(None, &settings, noon() + *at).is_some())
            .collect()
    }

    #[test]
    fn only_failures_within_the_window_count_and_a_block_uses_them_up() {
        assert_eq!(blocks_at(3, [0, 150, 300, 449, 450, 451, 452, 4049, 4050, 4051]), [449, 4051]);
    }

    #[test]
    fn a_threshold_above_the_number_of_entries_is_still_reached() {
        assert_eq!(blocks_at(250, 0..299), [249]);
    }
}
