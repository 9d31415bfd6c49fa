use gatebook_domain::{
    FlowId, Identifier, Refusal, Secret, Time,
    account::Account,
    attempt::Attempt,
    event::{CaptchaPass, Method, Purpose},
    factors::Code,
    flow::{Flow, Step},
    password::Password,
    risk::Risk,
};
use gatebook_store::{Change, Pending, Stream};

use super::{FlowInput, Run, SignedIn, finish};
use crate::{
    Call, Failure, Proofs,
    gate::{Credential, Errand, Target, Trial},
    screening::{Clearance, Screening},
};

impl Run<'_> {
    pub(super) async fn log_in(&mut self, input: FlowInput) -> Result<Option<SignedIn>, Failure> {
        let password = input.secret.map(|secret| Password::typed("secret", &secret)).transpose()?;
        let code = input.code.as_ref().map(Code::if_typed).transpose()?.flatten();

        if let Some(identifier) = input.identifier.filter(|_| self.flow.value.methods.is_empty()) {
            let step = self.flow.value.identified(identifier.clone(), input.username)?;
            let cleared = match password {
                Some(_) => Clearance::default(),
                None => self.screen_name(&identifier, &input.proofs).await?,
            };
            if step != self.flow.value.step || cleared.captcha.is_some() || cleared.risk.is_some() {
                self.update(|flow| {
                    flow.identify(step.clone(), cleared.captcha);
                    flow.risk = cleared.risk.clone().or(flow.risk.take());
                })
                .await?;
            }
        }
        if let (Step::Password { identifier }, Some(password)) = (&self.flow.value.step, password) {
            let trial = self.trial(
                Target::Name(identifier.clone()),
                identifier,
                Credential::Password(password),
                &input.proofs,
            );
            if let Some(signed_in) = self.present(trial).await? {
                return Ok(Some(signed_in));
            }
        }
        if let (Step::SecondFactor { identifier, user_id, .. }, Some(code)) =
            (&self.flow.value.step, code)
        {
            let method =
                input.method.filter(|it| *it != Method::Password).unwrap_or(code.likely_method());
            let trial = self.trial(
                Target::User(*user_id),
                identifier,
                Credential::code(method, code),
                &input.proofs,
            );
            return self.present(trial).await;
        }
        Ok(None)
    }

    /// For a name that comes without its password: the lock and the captcha are checked now, so
    /// that the user is not asked for a password in vain. The gate checks both again.
    async fn screen_name(
        &mut self,
        identifier: &Identifier,
        proofs: &Proofs,
    ) -> Result<Clearance, Failure> {
        let account = self.call.find_account(identifier).await?.account;
        let mut screening =
            Screening::new(self.call, Purpose::Login, Some(identifier), proofs, true);
        screening.earlier =
            Clearance { captcha: self.flow.value.captcha, risk: self.flow.value.risk.clone() };
        self.screen(&mut screening, (Some(&account), Some(identifier))).await?;
        Ok(screening.clearance())
    }

    fn trial(
        &self,
        target: Target,
        identifier: &Identifier,
        credential: Credential,
        proofs: &Proofs,
    ) -> Trial {
        Trial {
            target,
            purpose: self.flow.value.kind.into(),
            credential,
            identifier: Some(identifier.clone()),
            flow: Some(self.id),
            guarded: self.flow.value.methods.is_empty(),
            proofs: proofs.clone(),
        }
    }

    async fn present(&mut self, trial: Trial) -> Result<Option<SignedIn>, Failure> {
        let before = self.flow.clone();
        let mut errand = FlowStep {
            id: self.id,
            method: trial.credential.method(),
            before,
            flow: &mut self.flow,
            risk: &mut self.risk,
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
    risk: &'a mut Option<Risk>,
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

    fn clearance(&self) -> Clearance {
        Clearance { captcha: self.flow.value.captcha, risk: self.flow.value.risk.clone() }
    }

    fn assessed(&mut self, risk: Option<&Risk>) {
        *self.risk = risk.cloned();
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
            return Ok((
                Some(finish(call, change, self.flow, account, attempt.identifier.as_ref())?),
                bypass_token,
            ));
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
