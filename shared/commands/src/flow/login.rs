use gatebook_domain::{
    FlowId, Identifier, Refusal, Secret, Time,
    account::Account,
    attempt::Attempt,
    captcha::CaptchaRule,
    event::{CaptchaPass, FlowCause, Method, Purpose},
    factors::Code,
    flow::{Flow, Step},
    lockout::CounterKind,
    password::Password,
};
use gatebook_store::{Change, Pending, Stream};
use serde_json::Value;

use super::{FlowInput, Run, SignedIn, finish};
use crate::{
    Call, Failure,
    captcha::Candidate,
    gate::{Credential, Errand, Target, Trial},
};

impl Run<'_> {
    pub(super) async fn log_in(&mut self, input: FlowInput) -> Result<Option<SignedIn>, Failure> {
        let password = input.secret.map(|secret| Password::typed("secret", &secret)).transpose()?;
        let code = input.code.as_ref().map(Code::if_typed).transpose()?.flatten();

        if let Some(identifier) = input.identifier.filter(|_| self.flow.value.methods.is_empty()) {
            let step = self.flow.value.identified(identifier.clone(), input.username)?;
            let pass = match password {
                Some(_) => None,
                None => self.screen_name(&identifier, input.captcha_token.as_ref()).await?,
            };
            if step != self.flow.value.step || pass.is_some() {
                self.update(|flow| flow.identify(step.clone(), pass)).await?;
            }
        }
        if let (Step::Password { identifier }, Some(password)) = (&self.flow.value.step, password) {
            let trial = Trial {
                captcha_rule: self.call.captcha_rule(),
                captcha_token: input.captcha_token,
                ..self.trial(
                    Target::Name(identifier.clone()),
                    identifier,
                    Credential::Password(password),
                )
            };
            if let Some(signed_in) = self.present(trial).await? {
                return Ok(Some(signed_in));
            }
        }
        if let (Step::SecondFactor { identifier, user_id, .. }, Some(code)) =
            (&self.flow.value.step, code)
        {
            let method =
                input.method.filter(|it| *it != Method::Password).unwrap_or(code.likely_method());
            let trial =
                self.trial(Target::User(*user_id), identifier, Credential::code(method, code));
            return self.present(trial).await;
        }
        Ok(None)
    }

    /// For a name that comes without its password: the lock and the captcha are checked now, so
    /// that the user is not asked for a password in vain. The gate checks both again.
    async fn screen_name(
        &self,
        identifier: &Identifier,
        token: Option<&Value>,
    ) -> Result<Option<CaptchaPass>, Failure> {
        let (account, now) = (self.call.find_account(identifier).await?.account, self.call.now());
        let counter = account.state().counter(CounterKind::Password, now);
        let about = (Some(&account), Some(identifier));
        if let Some(until) = counter.locked_until {
            let locked = Refusal::AccountLocked { retry_after: now.seconds_until(until) };
            return Err(self.refuse(about, FlowCause::Locked, locked).await);
        }
        let step = Step::Password { identifier: identifier.clone() };
        if self.flow.value.captcha_for(&step).is_some()
            || !self.call.captcha_rule().demands(counter.failed_attempts)
        {
            return Ok(None);
        }
        match self
            .call
            .check_captcha(Candidate { token, flow: Purpose::Login, account: Some(&account) })
            .await?
        {
            Ok(pass) => Ok(Some(pass)),
            Err(miss) => Err(self.refuse_for_captcha(about, miss).await),
        }
    }

    fn trial(&self, target: Target, identifier: &Identifier, credential: Credential) -> Trial {
        Trial {
            target,
            purpose: self.flow.value.kind.into(),
            credential,
            identifier: Some(identifier.clone()),
            flow: Some(self.id),
            captcha_rule: CaptchaRule::Never,
            captcha_token: None,
        }
    }

    async fn present(&mut self, trial: Trial) -> Result<Option<SignedIn>, Failure> {
        let before = self.flow.clone();
        let mut errand = FlowStep {
            id: self.id,
            method: trial.credential.method(),
            before,
            flow: &mut self.flow,
        };
        let (signed_in, bypass_token) = self.call.attempt(trial, &mut errand).await?;
        self.bypass_token = bypass_token.or(self.bypass_token.take());
        Ok(signed_in)
    }
}

/// Presenting a credential to move a flow on by one step.
struct FlowStep<'a> {
    id: FlowId,
    method: Method,
    before: Pending<Flow>,
    flow: &'a mut Pending<Flow>,
}

impl Errand for FlowStep<'_> {
    /// The session if the flow is finished, and a bypass token if one was earned.
    type Output = (Option<SignedIn>, Option<Secret>);

    async fn check(&mut self, call: &Call, account: &Account, now: Time) -> Result<(), Failure> {
        *self.flow = if self.before.is_saved() {
            call.stored_flow(self.id).await?
        } else {
            self.before.clone()
        };
        if self.flow.value.step != self.before.value.step {
            // Another request moved the flow on. The answer says what it waits for now.
            return Err(Refusal::StepRequired.into());
        }
        Ok(self.flow.value.require_live(account, now)?)
    }

    fn captcha(&self) -> Option<CaptchaPass> {
        self.flow.value.captcha
    }

    fn reserve(&mut self, call: &Call, change: &mut Change<'_>) -> Result<(), Failure> {
        self.flow.value.reserve_try(call.settings())?;
        if self.flow.is_saved() {
            change.save(self.flow)?;
        }
        Ok(())
    }

    fn accept(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        attempt: &Attempt,
    ) -> Result<Self::Output, Failure> {
        let user_id = account.user_id().ok_or(Refusal::InvalidCredentials)?;
        let bypass_token = (attempt.captcha == Some(CaptchaPass::Solved))
            .then(|| call.bypass_tokens(user_id, account.state()).issue(change.now()));
        self.flow.value.accept(self.method, user_id, account.state());
        if self.flow.value.step == Step::Finished {
            return Ok((Some(finish(call, change, self.flow, account)?), bypass_token));
        }
        change.save(self.flow)?;
        Ok((None, bypass_token))
    }

    fn reject(&mut self, call: &Call, change: &mut Change<'_>) -> u32 {
        let left = self.flow.value.code_tries_left(call.settings());
        if left == 0 {
            change.delete(self.flow);
        }
        left
    }
}
