//! Gathers the facts that `gatebook_domain::screening` decides by, and asks the providers that it calls for.

pub(crate) mod address_checks;
mod meters;
pub(crate) mod refusals;
mod risk;
pub(crate) mod throttle;

use gatebook_credentials::token;
use gatebook_domain::{
    DeviceId, Identifier, Refusal, Secret,
    account::{
        Account,
        lockout::{Counter, CounterKind},
    },
    event::{CaptchaPass, Purpose, RefusalCause},
    screening::{
        Decision, ProvenAccount, ProviderRisk, RecordedRefusal, Situation, address::Mistake,
        captcha::CaptchaRule, risk::Risk,
    },
    sign_in::flow::{Clearance, Guard},
};
use gatebook_store::Stream;
use serde_json::Value;

use self::{meters::Meters, refusals::RefusalCounts, throttle::Throttles};
pub(crate) use self::{meters::RateBucket, refusals::RequestSummary, throttle::AddressThrottle};
use super::captcha::{self, CaptchaRequest};
use crate::{Call, Failure};

/// What one node remembers about recent traffic.
#[derive(Default)]
pub(crate) struct Screener {
    meters: Meters,
    throttles: Throttles,
    refusals: RefusalCounts,
}

impl Screener {
    fn of(call: &Call) -> &Self {
        &call.commands.0.screener
    }
}

/// What a request brings to show that it is no bot.
#[derive(Clone, Default)]
pub struct ClientTokens {
    pub captcha_token: Option<Value>,
    pub risk_token: Option<Value>,
    pub device_token: Option<Secret>,
}

impl ClientTokens {
    pub fn checked(
        captcha_token: Option<Value>,
        risk_token: Option<Value>,
        device_token: Option<Secret>,
    ) -> Result<Self, Refusal> {
        const MAX_TOKEN_BYTES: usize = 32 * 1024;
        const MAX_DEVICE_TOKEN_BYTES: usize = 128;
        for (field, token) in [("captcha_token", &captcha_token), ("risk_token", &risk_token)] {
            if token.as_ref().is_some_and(|it| {
                !(it.is_string() || it.is_object()) || it.to_string().len() > MAX_TOKEN_BYTES
            }) {
                return Err(Refusal::invalid(
                    field,
                    "must be a string or an object of at most 32 KiB",
                ));
            }
        }
        let device_token =
            device_token.filter(|token| token.expose().len() <= MAX_DEVICE_TOKEN_BYTES);
        Ok(Self { captcha_token, risk_token, device_token })
    }
}

/// What a request asks for.
#[derive(Clone, Copy)]
pub(crate) struct ScreeningRequest<'a> {
    pub(crate) purpose: Purpose,
    pub(crate) name: Option<&'a Identifier>,
    pub(crate) tokens: &'a ClientTokens,
    pub(crate) guard: Guard<'a>,
    /// Whether it brings the first credential of a sign-in, or comes before that.
    pub(crate) is_first: bool,
}

impl<'a> ScreeningRequest<'a> {
    /// A request from a session, which meets no captcha.
    pub(crate) fn of_session(call: &'a Call, purpose: Purpose, tokens: &'a ClientTokens) -> Self {
        Self { purpose, name: None, tokens, guard: Guard::open(call.settings()), is_first: false }
    }
}

/// One request on its way through the checks that follow the address checks, and what they have found.
pub(crate) struct Screening<'a> {
    pub(crate) call: &'a Call,
    pub(crate) request: ScreeningRequest<'a>,
    /// What earlier requests of the same flow have passed.
    pub(crate) flow_clearance: Clearance,
    /// Set once the first credential has been found right.
    pub(crate) is_proven: bool,
    solved_captcha: Option<CaptchaPass>,
    provider_risk: ProviderRisk,
    pub(crate) device: Option<DeviceId>,
    pub(crate) risk: Option<Risk>,
    pub(crate) captcha_rule: CaptchaRule,
}

impl<'a> Screening<'a> {
    pub(crate) fn start(call: &'a Call, request: ScreeningRequest<'a>) -> Self {
        let screening = Self {
            call,
            request,
            flow_clearance: Clearance::default(),
            is_proven: false,
            solved_captcha: None,
            provider_risk: ProviderRisk::NotAsked,
            device: None,
            risk: None,
            captcha_rule: CaptchaRule::Never,
        };
        screening.count_attempt();
        screening
    }

    /// Runs every check, and returns the refusal if there is one. It may wait for a provider, so the
    /// caller must hold no lock.
    pub(crate) async fn run(
        &mut self,
        account: Option<&Stream<Account>>,
        counter: Option<CounterKind>,
    ) -> Result<Option<RecordedRefusal>, Failure> {
        loop {
            match self.decide(account.map(Stream::state), counter) {
                Decision::Allow => return Ok(None),
                Decision::Refuse(refused) => return Ok(Some(refused)),
                Decision::AskRiskProvider => self.ask_risk_provider().await?,
                Decision::CheckCaptcha => {
                    if let Some(refused) = self.check_captcha(account).await? {
                        return Ok(Some(refused));
                    }
                }
            }
        }
    }

    /// Decides from what is known so far. It waits for nothing, so it can be called under a lock.
    pub(crate) fn decide(
        &mut self,
        account: Option<&Account>,
        kind: Option<CounterKind>,
    ) -> Decision {
        let Self { call, request, .. } = *self;
        let now = call.now();
        let device_token = request.tokens.device_token.as_ref().map(token::digest);
        self.device = account
            .zip(device_token)
            .and_then(|(account, token)| account.devices.with_token(token, now));
        let address = call.throttle.as_ref().map(|throttle| throttle.record());
        let situation = Situation {
            settings: call.settings(),
            purpose: request.purpose,
            guard: request.guard,
            client: &call.origin.client,
            is_on_allow_list: call.is_on_allow_list(),
            is_known_device: self.device.is_some(),
            is_first: request.is_first,
            proven: account.filter(|_| self.is_proven).map(ProvenAccount::of),
            counter: account
                .map_or(Counter::default(), |it| it.counter_for(kind, self.device, now).0),
            address: address.as_ref(),
            signals: self.signals(account),
            provider_risk: &self.known_provider_risk(),
            has_passed_captcha: self.captcha().is_some(),
        };
        let assessment = situation.assess(now);
        self.risk = assessment.risk;
        self.captcha_rule = assessment.captcha_rule;
        assessment.decision
    }

    /// How the request got past a captcha, now or earlier in its flow.
    pub(crate) fn captcha(&self) -> Option<CaptchaPass> {
        self.solved_captcha.or(self.flow_clearance.captcha_for(&self.request.guard))
    }

    /// What the flow should keep for the request that brings the credential. One user's own pass is
    /// not kept: it must not pay for another name, or outlive its revocation.
    pub(crate) fn clearance(&self) -> Clearance {
        let guard = &self.request.guard;
        let mut kept = self.flow_clearance.clone();
        if let Some(pass @ (CaptchaPass::Solved | CaptchaPass::FailedOpen)) = self.solved_captcha {
            kept.captcha = Some((guard.provider.alias().to_owned(), pass));
        }
        if let (ProviderRisk::Assessed(risk), Some(provider)) =
            (&self.provider_risk, guard.risk_provider)
        {
            kept.risk = Some((provider.alias().to_owned(), risk.clone()));
        }
        kept
    }

    pub(crate) async fn count_mistake(&self, mistake: Mistake) -> Result<(), Failure> {
        if !mistake.counts_against_address(self.request.purpose, self.device.is_some()) {
            return Ok(());
        }
        throttle::count_failure(self.call, self.request.name).await
    }

    async fn check_captcha(
        &mut self,
        account: Option<&Stream<Account>>,
    ) -> Result<Option<RecordedRefusal>, Failure> {
        let ScreeningRequest { purpose, tokens, guard, .. } = self.request;
        let request =
            CaptchaRequest { token: tokens.captcha_token.as_ref(), flow: purpose, guard, account };
        match captcha::check(self.call, request).await? {
            Ok(pass) => self.solved_captcha = Some(pass),
            Err(refused) => {
                if refused.cause == RefusalCause::CaptchaFailed {
                    self.count_mistake(Mistake::BadCaptcha).await?;
                }
                return Ok(Some(refused));
            }
        }
        Ok(None)
    }
}
