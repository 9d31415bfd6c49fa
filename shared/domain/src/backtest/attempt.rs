//! One recorded attempt, and what a world would have said to it.

use super::{
    Recorded,
    world::{Owner, World},
};
use crate::{
    Client, DeviceId, Network,
    event::{LoginAttempted, Method, Outcome, Purpose, RefusalCause},
    screening::{
        self, Block, Decision, ProvenAccount, ProviderRisk, Situation,
        address::Mistake,
        risk::{self, FactorType, Signals},
    },
    settings::{Identification, Settings},
    sign_in::flow::{Branch, Choice, FlowKind, Guard, Plan},
    tenant::address_rules::AddressRules,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Refused(RefusalCause),
    /// The credential is looked at, and nothing stands in the way if it is right.
    Evaluated,
}

#[derive(Clone)]
pub(super) struct RecordedAttempt<'a> {
    pub(super) event: Recorded<'a>,
    pub(super) data: &'a LoginAttempted,
    pub(super) owner: Option<Owner>,
    pub(super) device: Option<DeviceId>,
    client: Client,
    is_on_allow_list: bool,
    admins_block: Option<Block>,
    /// The address that the attempt counts against.
    pub(super) address: Option<Network>,
    account: ProvenAccount,
}

impl<'a> RecordedAttempt<'a> {
    pub(super) fn new(
        event: Recorded<'a>,
        data: &'a LoginAttempted,
        owner: Option<Owner>,
        rules: &AddressRules,
        account: ProvenAccount,
    ) -> Self {
        let client = Client {
            ip: event.personal.and_then(|it| it.ip),
            is_bot: event.personal.is_some_and(|it| it.is_bot),
            ..Client::default()
        };
        Self {
            event,
            data,
            owner,
            device: data.device_id,
            is_on_allow_list: rules.allows(client.ip, event.time),
            admins_block: rules.block_on(client.ip, event.time),
            address: rules.counted_address(client.ip, event.time),
            client,
            account,
        }
    }

    pub(super) fn recorded_verdict(&self) -> Verdict {
        let cause = RefusalCause::ALL.iter().find(|it| it.outcome() == Some(self.data.outcome));
        cause.map_or(Verdict::Evaluated, |cause| Verdict::Refused(*cause))
    }

    /// An assessment draws on the account's history only after a right credential.
    pub(super) fn is_right(&self) -> bool {
        self.data.outcome == Outcome::Accepted
            || self.is_first() && self.signals().history.is_some()
    }

    pub(super) fn has_no_account(&self) -> bool {
        self.event.user_id.is_none()
            && !matches!(self.data.outcome, Outcome::IpBlocked | Outcome::RateLimited)
    }

    pub(super) fn lacks_risk(&self, settings: &Settings) -> bool {
        self.data.risk.is_none() && self.guard(settings).assesses
    }

    /// False for a code that confirms something new, and for a demo account's password.
    pub(super) fn passes_gate(&self) -> bool {
        use Purpose::*;
        let LoginAttempted { flow, method, counter, .. } = self.data;
        let was_not_counted =
            self.data.is_failure() && method.counter().is_some() && counter.is_none();
        !(matches!(flow, Signup | Promote | ChangeEmail | DemoLogin) || was_not_counted)
    }

    /// What the client got wrong, given the verdict. An abandoned attempt was never answered.
    pub(super) fn mistake(&self, verdict: Verdict) -> Option<Mistake> {
        match verdict {
            Verdict::Refused(cause) => {
                (cause == RefusalCause::CaptchaFailed).then_some(Mistake::BadCaptcha)
            }
            _ if self.is_right() || self.data.outcome == Outcome::Abandoned => None,
            _ if self.passes_gate() => Some(Mistake::WrongCredential),
            _ => Some(Mistake::WrongConfirmation(self.data.method)),
        }
    }

    pub(super) fn is_first(&self) -> bool {
        self.data.flow.is_signed_out() && self.data.method.is_primary() && !self.data.later_step
    }

    fn kind(&self) -> Option<FlowKind> {
        let kind =
            FlowKind::ALL.iter().copied().find(|kind| Purpose::from(*kind) == self.data.flow);
        kind.map(|kind| if kind == FlowKind::SignupLogin { FlowKind::Login } else { kind })
    }

    fn signals(&self) -> Signals {
        self.data.risk.as_ref().map(Signals::recorded).unwrap_or_default()
    }

    /// A mailed code has no guard: its captcha stands before the mail.
    fn guard<'s>(&self, settings: &'s Settings) -> Guard<'s> {
        let plan = self.kind().filter(|_| self.data.method != Method::EmailOtp).and_then(|kind| {
            let name = Plan::choose(settings, kind, self.data.flow_name.as_deref(), true);
            Plan::of(
                settings,
                kind,
                name.or_else(|_| Plan::choose(settings, kind, None, true)).ok()?.as_deref(),
            )
        });
        let Some(plan) = plan else { return Guard::open(settings) };
        // The event does not say how the user was identified. A name that has been erased is taken to be an address.
        let name_branch = match self.event.personal.and_then(|it| it.identifier.as_ref()) {
            Some(name) => plan.name_branch(Some(name)).ok(),
            None => plan.branch(Choice::Name(Identification::Email)),
        };
        let name_branch = name_branch.or(plan.name_branch(None).ok()).filter(|_| self.is_first());
        let choice = Choice::Credential(self.data.method);
        let branch = plan.branch(choice).unwrap_or(Branch::open(choice, settings));
        branch.effective_guard(name_branch.map(|it| it.guard))
    }

    /// What the provider said at the time, under the bounds of these settings. No provider is asked again.
    fn provider_risk(&self, guard: &Guard<'_>, settings: &Settings) -> ProviderRisk {
        let Some(provider) = guard.provider_to_ask() else { return ProviderRisk::NotAsked };
        let mut factors = self.data.risk.iter().flat_map(|risk| &risk.factors);
        factors.find(|it| it.kind == FactorType::Provider).map_or(
            ProviderRisk::Unavailable,
            |factor| {
                let human_score = Some(1.0 - factor.score);
                ProviderRisk::Assessed(risk::from_provider(
                    human_score,
                    provider,
                    &settings.risk_assessment,
                ))
            },
        )
    }
}

impl World {
    /// `actual` is the settings that were in force when the attempt was made.
    pub(super) fn screen(
        &mut self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        actual: &Settings,
    ) -> Verdict {
        // A right first credential is screened twice, as it is live: as a stranger's, then as the owner's.
        let mut decision = self.decide(attempt, settings, None);
        if decision == Decision::Allow && attempt.is_first() && attempt.is_right() {
            decision = self.decide(attempt, settings, Some(attempt.account));
        }
        let is_blocked =
            matches!(&decision, Decision::Refuse(it) if it.cause == RefusalCause::IpBlocked);
        // A node learns of an automatic block only from a request that has passed the rate limit.
        let was_block_known = is_blocked && attempt.data.outcome != Outcome::RateLimited;
        let block = attempt.admins_block.or(was_block_known.then_some(Block { until: None }));
        let take_request =
            || if self.is_limited(attempt, settings, actual) { Err(0) } else { Ok(()) };
        if let Err(refused) = screening::check_address(block, take_request, attempt.event.time) {
            return Verdict::Refused(refused.cause);
        }
        match decision {
            _ if !attempt.passes_gate() && !is_blocked => Verdict::Evaluated,
            Decision::Allow | Decision::AskRiskProvider => Verdict::Evaluated,
            Decision::Refuse(refused) => Verdict::Refused(refused.cause),
            Decision::CheckCaptcha => Verdict::Refused(match attempt.data.outcome {
                Outcome::CaptchaFailed => RefusalCause::CaptchaFailed,
                Outcome::CaptchaUnavailable => RefusalCause::CaptchaUnavailable,
                _ => RefusalCause::CaptchaRequired,
            }),
        }
    }

    /// The limit counts requests that leave no event too, so the record decides wherever it can.
    fn is_limited(
        &mut self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        actual: &Settings,
    ) -> bool {
        let limit =
            |it: &Settings| if it.rate_limit.enabled { it.rate_limit.per_minute } else { u32::MAX };
        let was_limited = attempt.data.outcome == Outcome::RateLimited;
        if limit(settings) == limit(actual) {
            return was_limited;
        }
        let Some(address) = attempt.address.filter(|_| settings.rate_limit.enabled) else {
            return false;
        };
        let is_over = self.allowance(address).take(limit(settings), attempt.event.time).is_err();
        if limit(settings) < limit(actual) {
            was_limited || is_over
        } else {
            was_limited && is_over
        }
    }

    fn decide(
        &self,
        attempt: &RecordedAttempt<'_>,
        settings: &Settings,
        proven: Option<ProvenAccount>,
    ) -> Decision {
        let guard = attempt.guard(settings);
        let address = attempt.address.filter(|_| attempt.data.flow.is_signed_out());
        let situation = Situation {
            settings,
            purpose: attempt.kind().map_or(attempt.data.flow, Purpose::from),
            guard,
            client: &attempt.client,
            is_on_allow_list: attempt.is_on_allow_list,
            is_known_device: attempt.device.is_some(),
            is_first: attempt.is_first(),
            proven,
            counter: self.counter(attempt),
            address: address.and_then(|it| self.address(it)),
            signals: attempt.signals(),
            provider_risk: &attempt.provider_risk(&guard, settings),
            has_passed_captcha: attempt.data.captcha.is_some(),
        };
        situation.assess(attempt.event.time).decision
    }
}
