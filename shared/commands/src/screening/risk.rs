//! Gathering what risk scoring goes by, or asking an outside provider instead.

use gatebook_captcha::Question;
use gatebook_domain::{
    account::{Account, lockout::Counter},
    event::CaptchaCause,
    screening::{
        address::AddressRecord,
        risk::{self, History, Risk, Signals},
    },
    settings::{CaptchaMode, Provider},
};

use super::{Screening, meters::Measure};
use crate::Failure;

pub(super) enum Outside {
    NotAsked,
    Assessed(Risk),
    /// It is down or badly set up.
    Unavailable,
}

impl Screening<'_> {
    pub(super) fn count_attempt(&self) {
        let call = self.call;
        if self.first && call.settings().risk_assessment.enabled {
            let measures = [
                call.counted_address().map(Measure::AttemptsFrom),
                self.name.map(Measure::AttemptsAt),
            ];
            for measure in measures.into_iter().flatten() {
                call.meters().add(call.log().tenant(), measure, call.now());
            }
        }
    }

    /// Tells the tenant-wide failure rate how a first credential fared.
    pub(crate) fn count_verdict(&self, was_right: bool) {
        let call = self.call;
        match self.name.filter(|_| self.first && call.settings().risk_assessment.enabled) {
            Some(name) if was_right => call.meters().succeeded(
                call.log().tenant(),
                name,
                call.counted_address(),
                call.now(),
            ),
            Some(name) if self.device.is_none() && !call.is_allowed() => {
                call.meters().failed(call.log().tenant(), name, call.counted_address(), call.now());
            }
            _ => {}
        }
    }

    /// False if a provider has yet to be asked. Until it has answered, the built-in factors stand in.
    pub(super) fn assess(
        &mut self,
        account: Option<&Account>,
        counter: Counter,
        address: Option<&AddressRecord>,
    ) -> bool {
        let settings = &self.call.settings().risk_assessment;
        let outside = match &self.outside {
            Outside::Assessed(risk) => Some(risk),
            _ => self
                .earlier
                .risk
                .as_ref()
                .filter(|(alias, _)| self.provider().is_some_and(|it| it.alias() == alias))
                .map(|it| &it.1),
        };
        let is_assessed = self.provider().is_none()
            || outside.is_some()
            || matches!(self.outside, Outside::Unavailable);
        self.risk = self.guard.assesses.then(|| {
            outside
                .cloned()
                .unwrap_or_else(|| risk::assess(&self.signals(account, counter, address), settings))
        });
        is_assessed
    }

    /// Whether the mode goes by a provider's level and there is none, so that it must always ask.
    pub(super) fn lacks_level(&self) -> bool {
        matches!(self.outside, Outside::Unavailable) && self.guard.mode != CaptchaMode::Adaptive
    }

    pub(super) async fn ask_risk_provider(&mut self) -> Result<(), Failure> {
        let (call, settings) = (self.call, &self.call.settings().risk_assessment);
        let Some(provider) = self.provider() else { return Ok(()) };
        let question = Question { any_score: true, ..call.question(provider, self.purpose) };
        let verdict = match &self.tokens.risk_token {
            Some(token) => call.ask_provider(&question, token).await?,
            None => Ok(None),
        };
        self.outside = match verdict {
            Err(error) if error.cause != CaptchaCause::BadToken => Outside::Unavailable,
            verdict => {
                Outside::Assessed(risk::from_provider(verdict.ok().flatten(), provider, settings))
            }
        };
        Ok(())
    }

    fn provider(&self) -> Option<&Provider> {
        self.guard.risk_provider.filter(|_| self.guard.assesses)
    }

    fn signals(
        &self,
        account: Option<&Account>,
        counter: Counter,
        address: Option<&AddressRecord>,
    ) -> Signals {
        let (call, now, from) = (self.call, self.call.now(), self.call.counted_address());
        let count = |measure: Option<Measure<'_>>| {
            measure.map_or(0, |it| call.meters().count(call.log().tenant(), it, now))
        };
        let ip = call.origin.client.ip.filter(|_| from.is_some());
        Signals {
            account_failures: counter.failed_attempts,
            address_failures: address.map_or(0, |it| it.failures(now)),
            address_failed_names: address.map_or(0, |it| it.failed_names(now)),
            address_was_blocked: address.is_some_and(|it| it.was_blocked_lately(now)),
            address_lists: ip.map_or(0, |ip| call.commands.address_files().lists_holding(ip)),
            address_attempts: count(from.map(Measure::AttemptsFrom)),
            account_attempts: count(self.name.map(Measure::AttemptsAt)),
            tenant_failed_names: count(Some(Measure::FailedNames)),
            tenant_successes: count(Some(Measure::Successes)),
            history: account.filter(|_| self.proven).map(|account| History {
                new_country: account.habits.is_new_country(call.origin.client.country.as_deref()),
                new_device: self.device.is_none(),
                unusual_hour: account.habits.is_unusual_hour(now),
            }),
        }
    }
}
