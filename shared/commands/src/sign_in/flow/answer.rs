//! What the caller is told: the session, or else how the flow can go on.

use gatebook_credentials::totp;
use gatebook_domain::{
    FlowId, Identifier, Refusal, Secret, Time,
    event::Method,
    screening::{
        captcha::{CaptchaDemand, CaptchaRule, Circumstances},
        risk::Risk,
    },
    settings::{CaptchaMode, Identification, StepType},
    sign_in::flow::{Branch, Challenge, Choice, Need},
};
use serde_json::Value;

use super::{SignedIn, run::Run, stored};
use crate::{
    Failure,
    sign_in::{captcha::health, verifiers},
};

pub struct FlowAnswer {
    pub result: FlowResult,
    /// Earned by a solved captcha together with a right first credential.
    pub bypass_token: Option<Secret>,
    /// The risk is shown only to a caller with a key.
    pub risk: Option<Risk>,
}

pub enum FlowResult {
    Finished(Box<SignedIn>),
    /// `open` is there if the flow can be continued.
    Stopped {
        refusal: Refusal,
        open: Option<OpenFlow>,
    },
}

pub struct OpenFlow {
    pub token: Secret,
    pub expires_at: Time,
    pub step: StepType,
    pub next: Vec<NextBranch>,
}

/// How a flow would begin, for a page that asks for the name and the first credential together.
pub struct Opening {
    pub first: Vec<NextBranch>,
    pub second: Vec<Choice>,
    /// The second step's password, if it has checks of its own.
    pub guarded_password: Option<NextBranch>,
}

pub struct NextBranch {
    pub choice: Choice,
    pub captcha: Option<CaptchaHint>,
    /// The provider that a `risk_token` should come from.
    pub risk: Option<CaptchaDemand>,
    /// Set once a code has been asked for.
    pub code_expires_at: Option<Time>,
    pub new_totp: Option<totp::Provisioning>,
    pub passkey_options: Option<Value>,
}

pub struct CaptchaHint {
    pub mode: CaptchaMode,
    /// False if the demand depends on the risk or on failures.
    pub required: bool,
    pub demand: CaptchaDemand,
}

impl Run<'_> {
    pub(super) async fn answer(
        mut self,
        stopped: Result<(), Failure>,
        token: Secret,
    ) -> Result<FlowAnswer, Failure> {
        let result = match (stopped, self.signed_in.take()) {
            (Ok(()), Some(signed_in)) => FlowResult::Finished(Box::new(signed_in)),
            (Ok(()), None) => self.stop(Refusal::StepRequired, token).await?,
            (Err(Failure::Refused(Refusal::StepRequired)), _) => {
                match Box::pin(self.catch_up()).await {
                    Ok(()) => self.stop(Refusal::StepRequired, token).await?,
                    Err(Failure::Refused(refusal)) => FlowResult::Stopped { refusal, open: None },
                    Err(failure) => return Err(failure),
                }
            }
            (Err(Failure::Refused(refusal)), _) => self.stop(refusal, token).await?,
            (Err(failure), _) => return Err(failure),
        };
        Ok(FlowAnswer {
            result,
            bypass_token: self.bypass_token,
            risk: self.risk.filter(|_| self.call.may_act_for_users()),
        })
    }

    /// Another request moved the flow on first. This one tells where that has left it.
    async fn catch_up(&mut self) -> Result<(), Failure> {
        self.flow = stored::load(self.call, FlowId(self.flow.id())).await?;
        self.account = stored::account(self.call, &self.flow.value).await?;
        Ok(())
    }

    async fn stop(&mut self, refusal: Refusal, token: Secret) -> Result<FlowResult, Failure> {
        let wants_captcha =
            matches!(refusal, Refusal::CaptchaRequired(_) | Refusal::CaptchaFailed(_));
        let has_progress =
            refusal == Refusal::StepRequired || wants_captcha && self.flow.value.screened;
        if has_progress && self.is_new && !self.flow.is_saved() {
            let mut change = self.call.change().await?;
            change.save(&mut self.flow)?;
            change.commit().await?;
        }
        // A flow that was refused by the address checks has not had its account loaded.
        let is_known = self.flow.value.subject.is_none() || self.account.is_some();
        // A request that is blocked or over its limit must not cost a QR code.
        let is_costly = matches!(self.flow.value.challenge, Some(Challenge::NewTotp { .. }))
            && matches!(refusal, Refusal::IpBlocked(_) | Refusal::RateLimited { .. });
        let need = self.need().ok().flatten().filter(|_| {
            self.flow.is_saved() && is_known && !is_costly && refusal != Refusal::FlowExpired
        });
        let open = match need {
            Some(need) => Some(OpenFlow {
                token,
                expires_at: self.flow.value.expires_at,
                step: need.kind,
                next: Box::pin(self.next(&need)).await?,
            }),
            None => None,
        };
        Ok(FlowResult::Stopped { refusal, open })
    }

    pub(super) async fn next(&self, need: &Need<'_>) -> Result<Vec<NextBranch>, Failure> {
        let has_passkeys = verifiers::relying_party(self.call).is_ok();
        let mut next = Vec::new();
        for branch in &need.branches {
            let is_passkey = matches!(
                branch.choice,
                Choice::Name(Identification::Passkey) | Choice::Credential(Method::Passkey)
            );
            if has_passkeys || !is_passkey {
                next.push(self.describe(branch).await?);
            }
        }
        Ok(next)
    }

    pub(super) async fn describe(&self, branch: &Branch<'_>) -> Result<NextBranch, Failure> {
        let call = self.call;
        let flow = &self.flow.value;
        let guard = branch.effective_guard(self.name_guard());
        let demand = |provider| CaptchaDemand::new(provider, call.log().tenant(), flow.kind.into());
        let request = Circumstances {
            client: &call.origin.client,
            allowed: call.is_on_allow_list(),
            known_device: false,
            risk: None,
        };
        let is_cleared = flow.clearance.captcha_for(&guard).is_some();
        let mut next = NextBranch {
            choice: branch.choice,
            captcha: None,
            risk: guard.provider_to_ask().map(demand),
            code_expires_at: None,
            new_totp: None,
            passkey_options: None,
        };
        if !is_cleared
            && CaptchaRule::new(guard.mode, &call.settings().captcha, request) != CaptchaRule::Never
        {
            let required = matches!(guard.mode, CaptchaMode::Always | CaptchaMode::RiskLevelLow);
            next.captcha = Some(CaptchaHint {
                mode: guard.mode,
                required,
                demand: demand(health::in_place_of(call, guard.provider).await?),
            });
        }
        match (&flow.challenge, branch.choice) {
            (Some(Challenge::Code(code)), Choice::Credential(Method::EmailOtp)) => {
                next.code_expires_at = Some(code.expires_at)
            }
            (Some(Challenge::Passkey { options, .. }), Choice::Credential(Method::Passkey)) => {
                next.passkey_options = Some(options.clone())
            }
            (Some(Challenge::NewTotp { secret }), Choice::Credential(Method::Totp)) => {
                let name = Identifier::label(flow.identifier.as_ref());
                next.new_totp = Some(
                    totp::describe(secret, &call.settings().mfa.issuer, name)
                        .map_err(Failure::internal)?,
                );
            }
            _ => {}
        }
        Ok(next)
    }
}
