//! How a captcha provider has been answering lately.
//!
//! Strangers choose the tokens, so a bad token never makes a provider look repaired, and makes it
//! look broken only while no real user is passing.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Seconds, Time, event::CaptchaCause, vocabulary::vocabulary};

/// For this long after a pass, the settings are known to be right.
const VOUCHED: Seconds = 600;

vocabulary! {
    ProviderState {
        /// It has not been called with these settings.
        Unknown = "unknown",
        Working = "working",
        Misconfigured = "misconfigured",
        Down = "down",
    }
}

/// Why a token did not pass.
#[derive(Clone, Debug, PartialEq)]
pub struct CaptchaError {
    pub cause: CaptchaCause,
    pub detail: String,
    /// A bad token that bad settings would explain just as well.
    pub suspect: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ProviderHealth {
    pub state: ProviderState,
    /// When it entered its state.
    pub since: Option<Time>,
    /// When the latest call to it began.
    pub checked_at: Option<Time>,
    pub last_passed_at: Option<Time>,
    /// The last failure that points to the settings or to the provider.
    pub last_error: Option<Incident>,
    /// The last token that it refused.
    pub last_bad_token: Option<Incident>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Incident {
    pub cause: CaptchaCause,
    pub detail: String,
    pub time: Time,
}

impl Default for ProviderHealth {
    fn default() -> Self {
        Self {
            state: ProviderState::Unknown,
            since: None,
            checked_at: None,
            last_passed_at: None,
            last_error: None,
            last_bad_token: None,
        }
    }
}

impl ProviderHealth {
    /// Takes in how a call that began at `time` ended. A slow call does not undo a later one.
    pub fn observe(&mut self, verdict: &Result<(), CaptchaError>, time: Time) {
        let vouched = self.last_passed_at.is_some_and(|passed| time < passed + VOUCHED);
        let state = match verdict {
            Ok(()) => {
                self.last_passed_at = self.last_passed_at.max(Some(time));
                ProviderState::Working
            }
            Err(CaptchaError { cause, detail, suspect }) => {
                let incident = Some(Incident { cause: *cause, detail: detail.clone(), time });
                if *cause == CaptchaCause::BadToken {
                    self.last_bad_token.clone_from(&incident);
                }
                if *cause != CaptchaCause::BadToken || *suspect && !vouched {
                    self.last_error = incident;
                }
                match cause {
                    CaptchaCause::ProviderDown => ProviderState::Down,
                    CaptchaCause::BadConfiguration => ProviderState::Misconfigured,
                    CaptchaCause::BadToken if *suspect && !vouched => ProviderState::Misconfigured,
                    CaptchaCause::BadToken => {
                        if self.state == ProviderState::Misconfigured {
                            self.state
                        } else {
                            ProviderState::Working
                        }
                    }
                }
            }
        };
        self.enter(state, time);
    }

    /// Does nothing if a call that began later has been heard from.
    pub fn enter(&mut self, state: ProviderState, time: Time) {
        if self.checked_at <= Some(time) {
            if self.state != state {
                self.since = Some(time);
            }
            (self.state, self.checked_at) = (state, Some(time));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{CaptchaCause::*, ProviderState::*, *};
    use crate::testing::noon;

    fn failed(cause: CaptchaCause, suspect: bool) -> Result<(), CaptchaError> {
        Err(CaptchaError { cause, detail: String::new(), suspect })
    }

    #[test]
    fn the_state_follows_the_evidence() {
        let mut health = ProviderHealth::default();
        for (second, verdict, state) in [
            (0, failed(BadToken, true), Misconfigured),
            (1, failed(BadToken, false), Misconfigured),
            (2, Ok(()), Working),
            (3, failed(BadToken, true), Working),
            (1, failed(ProviderDown, false), Working),
            (4, failed(ProviderDown, false), Down),
            (5, failed(BadToken, false), Working),
            (6, failed(BadConfiguration, false), Misconfigured),
        ] {
            health.observe(&verdict, noon() + second);
            assert_eq!(health.state, state, "{second}");
        }
    }
}
