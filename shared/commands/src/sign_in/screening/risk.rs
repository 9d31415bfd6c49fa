//! Gathering what risk scoring goes by, or asking an outside provider instead.

use gatebook_captcha::Question;
use gatebook_domain::{
    account::Account,
    event::CaptchaCause,
    screening::{
        ProviderRisk,
        risk::{self, History, Signals},
    },
};

use super::{Screener, Screening, meters::Measure};
use crate::{
    Failure,
    sign_in::captcha::{self, health},
};

impl Screening<'_> {
    /// Only first credentials feed the meters of traffic.
    fn is_metered(&self) -> bool {
        self.request.is_first && self.call.settings().risk_assessment.enabled
    }

    pub(super) fn count_attempt(&self) {
        let call = self.call;
        let measures = [
            call.counted_address().map(Measure::AttemptsFrom),
            self.request.name.map(Measure::AttemptsAt),
        ];
        for measure in measures.into_iter().flatten().filter(|_| self.is_metered()) {
            Screener::of(call).meters.add(call.log().tenant(), measure, call.now());
        }
    }

    /// Tells the tenant-wide failure rate how a first credential fared.
    pub(crate) fn count_verdict(&self, was_right: bool) {
        let Some(name) = self.request.name.filter(|_| self.is_metered()) else { return };
        let call = self.call;
        let meters = &Screener::of(call).meters;
        if was_right {
            meters.succeeded(call.log().tenant(), name, call.counted_address(), call.now());
        } else if self.device.is_none() && !call.is_on_allow_list() {
            meters.failed(call.log().tenant(), name, call.counted_address(), call.now());
        }
    }

    /// The provider's answer to this request, or else to an earlier one of the same flow.
    pub(super) fn known_provider_risk(&self) -> ProviderRisk {
        match (
            &self.provider_risk,
            self.flow_clearance.risk.as_ref().zip(self.request.guard.provider_to_ask()),
        ) {
            (ProviderRisk::NotAsked, Some(((alias, risk), provider)))
                if provider.alias() == alias =>
            {
                ProviderRisk::Assessed(risk.clone())
            }
            (own, _) => own.clone(),
        }
    }

    pub(super) async fn ask_risk_provider(&mut self) -> Result<(), Failure> {
        let call = self.call;
        let Some(provider) = self.request.guard.provider_to_ask() else { return Ok(()) };
        let question =
            Question { any_score: true, ..captcha::question(call, provider, self.request.purpose) };
        let verdict = match &self.request.tokens.risk_token {
            Some(token) => health::ask_provider(call, &question, token).await?,
            None => Ok(None),
        };
        self.provider_risk = match verdict {
            Err(error) if error.cause != CaptchaCause::BadToken => ProviderRisk::Unavailable,
            verdict => ProviderRisk::Assessed(risk::from_provider(
                verdict.ok().flatten(),
                provider,
                &call.settings().risk_assessment,
            )),
        };
        Ok(())
    }

    pub(super) fn signals(&self, account: Option<&Account>) -> Signals {
        if !self.request.guard.assesses {
            return Signals::default();
        }
        let call = self.call;
        let now = call.now();
        let address = call.counted_address();
        let count = |measure| Screener::of(call).meters.count(call.log().tenant(), measure, now);
        let ip = call.origin.client.ip.filter(|_| address.is_some());
        Signals {
            address_lists: ip.map_or(0, |ip| call.commands.address_files().lists_holding(ip)),
            address_attempts: address.map(Measure::AttemptsFrom).map_or(0, count),
            account_attempts: self.request.name.map(Measure::AttemptsAt).map_or(0, count),
            tenant_failed_names: count(Measure::FailedNames),
            tenant_successes: count(Measure::Successes),
            history: account
                .map(|it| History::of(it, &call.origin.client, self.device.is_some(), now)),
            ..Signals::default()
        }
    }
}
