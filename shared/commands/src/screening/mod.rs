//! What a request must get past before its credential is looked at. In order: address block, rate
//! limit, account lock, risk, captcha.

mod entrance;
mod meters;
mod presence;
mod refusals;
mod risk;

use gatebook_credentials::token;
use gatebook_domain::{
    DeviceId, Identifier, Refusal, Secret,
    account::{
        Account,
        lockout::{Counter, CounterKind},
    },
    event::{CaptchaPass, Purpose, RefusalCause},
    screening::{
        Barrier, Situation,
        captcha::{CaptchaRule, Circumstances},
        risk::Risk,
    },
    sign_in::flow::{Clearance, Guard},
};
use gatebook_store::Stream;
use serde_json::Value;

use self::risk::Outside;
use crate::{Call, Failure, captcha::Candidate};

pub(crate) use self::{
    entrance::RequestSummary,
    meters::{Meters, RateBucket},
    presence::{Presence, Presences, Turn},
    refusals::{RecordedRefusal, Tallies},
};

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

pub(crate) enum Hurdle {
    Refused(RecordedRefusal),
    AskRiskProvider,
    CheckCaptcha,
}

/// One request's way through the checks that follow the entrance.
pub(crate) struct Screening<'a> {
    call: &'a Call,
    purpose: Purpose,
    name: Option<&'a Identifier>,
    tokens: &'a ClientTokens,
    guard: Guard<'a>,
    /// It brings the first credential, or comes before that. For anyone else, risk only sets the captcha.
    pub(crate) first: bool,
    /// The first credential was right, so the account's history may be used.
    pub(crate) proven: bool,
    pub(crate) earlier: Clearance,
    solved: Option<CaptchaPass>,
    outside: Outside,
    pub(crate) device: Option<DeviceId>,
    pub(crate) risk: Option<Risk>,
    pub(crate) rule: CaptchaRule,
}

impl<'a> Screening<'a> {
    pub(crate) fn new(
        call: &'a Call,
        purpose: Purpose,
        name: Option<&'a Identifier>,
        tokens: &'a ClientTokens,
        guard: Guard<'a>,
        first: bool,
    ) -> Self {
        let screening = Self {
            call,
            purpose,
            name,
            tokens,
            guard,
            first,
            proven: !first,
            earlier: Clearance::default(),
            solved: None,
            outside: Outside::NotAsked,
            device: None,
            risk: None,
            rule: CaptchaRule::Never,
        };
        screening.count_attempt();
        screening
    }

    pub(crate) fn captcha(&self) -> Option<CaptchaPass> {
        self.solved.or(self.earlier.captcha_for(&self.guard))
    }

    /// What the flow should keep for the request that brings the credential. One user's own pass is
    /// not kept: it must not pay for another name, or outlive its revocation.
    pub(crate) fn clearance(&self) -> Clearance {
        let mut kept = self.earlier.clone();
        if let Some(pass @ (CaptchaPass::Solved | CaptchaPass::FailedOpen)) = self.solved {
            kept.captcha = Some((self.guard.provider.alias().to_owned(), pass));
        }
        if let (Outside::Assessed(risk), Some(provider)) = (&self.outside, self.guard.risk_provider)
        {
            kept.risk = Some((provider.alias().to_owned(), risk.clone()));
        }
        kept
    }

    /// The next hurdle, if there is one. It calls no one, so it can be asked again after each.
    pub(crate) fn look(
        &mut self,
        account: Option<&Account>,
        kind: Option<CounterKind>,
    ) -> Option<Hurdle> {
        let (call, settings, now) = (self.call, self.call.settings(), self.call.now());
        let token = self.tokens.device_token.as_ref().map(token::digest);
        self.device =
            account.zip(token).and_then(|(account, token)| account.devices.with_token(token, now));
        let counter =
            account.map_or(Counter::default(), |it| it.counter_for(kind, self.device, now).0);
        let address = call.presence.as_ref().map(|presence| presence.record());
        let is_assessed = self.assess(account, counter, address.as_ref());
        let situation = Situation {
            settings,
            purpose: self.purpose,
            mode: self.guard.mode,
            request: Circumstances {
                client: &call.origin.client,
                allowed: call.is_allowed(),
                known_device: self.device.is_some(),
                risk: self.risk.as_ref(),
            },
            first: self.first,
            owner: account.filter(|_| self.first && self.proven),
            blocked_until: address.and_then(|it| it.blocked_until(now)),
            counter,
            lacks_level: self.lacks_level(),
        };
        self.rule = situation.captcha_rule();
        let refused = |cause, refusal| Some(Hurdle::Refused(RecordedRefusal::new(cause, refusal)));
        match situation.barrier(now) {
            Some(Barrier::AddressBlocked { until }) => {
                Some(Hurdle::Refused(RecordedRefusal::ip_blocked(now, Some(until))))
            }
            Some(Barrier::Locked { until }) => refused(
                RefusalCause::Locked,
                Refusal::AccountLocked { retry_after: now.seconds_until(until).max(1) },
            ),
            _ if !is_assessed => Some(Hurdle::AskRiskProvider),
            Some(Barrier::RiskBlocked) => refused(RefusalCause::RiskBlocked, Refusal::RiskBlocked),
            Some(Barrier::Captcha) if self.captcha().is_none() => Some(Hurdle::CheckCaptcha),
            Some(Barrier::Captcha) | None => None,
        }
    }

    /// Hold no lock meanwhile: it may wait for a provider. None if the hurdle is out of the way.
    pub(crate) async fn clear(
        &mut self,
        hurdle: Hurdle,
        account: Option<&Stream<Account>>,
    ) -> Result<Option<RecordedRefusal>, Failure> {
        match hurdle {
            Hurdle::Refused(refused) => return Ok(Some(refused)),
            Hurdle::AskRiskProvider => self.ask_risk_provider().await?,
            Hurdle::CheckCaptcha => {
                let candidate = Candidate {
                    token: self.tokens.captcha_token.as_ref(),
                    flow: self.purpose,
                    guard: self.guard,
                    account,
                };
                match self.call.check_captcha(candidate).await? {
                    Ok(pass) => self.solved = Some(pass),
                    Err(refused) => {
                        if refused.cause == RefusalCause::CaptchaFailed {
                            self.count_failure().await?;
                        }
                        return Ok(Some(refused));
                    }
                }
            }
        }
        Ok(None)
    }

    /// Every hurdle in turn. None if all are out of the way.
    pub(crate) async fn pass(
        &mut self,
        account: Option<&Stream<Account>>,
        kind: Option<CounterKind>,
    ) -> Result<Option<RecordedRefusal>, Failure> {
        while let Some(hurdle) = self.look(account.map(Stream::state), kind) {
            if let Some(refused) = self.clear(hurdle, account).await? {
                return Ok(Some(refused));
            }
        }
        Ok(None)
    }

    /// A known device's slips are its own counter's business, and cannot shut out an office.
    pub(crate) async fn count_failure(&self) -> Result<(), Failure> {
        if self.device.is_some() {
            Ok(())
        } else {
            self.call.count_against_address(self.name).await
        }
    }
}
