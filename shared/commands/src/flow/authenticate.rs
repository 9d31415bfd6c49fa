//! Taking a credential through the gate, to move a flow on by one step.

use gatebook_domain::{
    Refusal, Secret, Time,
    account::Account,
    event::{CaptchaPass, Method},
    screening::risk::Risk,
    sign_in::{
        attempt::{Attempt, Finding},
        flow::{Clearance, Flow, FlowKind, Guard, Need},
    },
};
use gatebook_store::{Change, Pending, Stream};

use super::{
    SignedIn,
    finish::conclude,
    run::{Progress, Run},
};
use crate::{
    Call, Failure, LiveSession,
    gate::{Credential, Errand, Target, Trial},
};

struct FlowStep<'a, 'r> {
    run: &'a Run<'r>,
    method: Method,
    planned: bool,
    flow: Pending<Flow>,
    session: Option<LiveSession>,
    risk: Option<Risk>,
}

struct Accepted {
    account: Stream<Account>,
    signed_in: Option<SignedIn>,
    bypass_token: Option<Secret>,
}

impl Run<'_> {
    /// Whose credentials the flow is asking for, if it knows.
    pub(super) fn target(&self) -> Option<Target> {
        let flow = &self.flow.value;
        flow.subject
            .as_ref()
            .map(|it| Target::User(it.user_id))
            .or(flow.identifier.clone().map(Target::Name))
    }

    pub(super) async fn present(
        &mut self,
        target: Option<Target>,
        credential: Credential,
        guard: Guard<'_>,
        need: &Need<'_>,
    ) -> Result<Progress, Failure> {
        let (flow, method) = (&self.flow.value, credential.method());
        let trial = Trial {
            target: target.ok_or_else(|| Refusal::invalid("identifier", "is required"))?,
            purpose: flow.kind.into(),
            credential,
            identifier: flow.identifier.clone(),
            flow: Some(self.id),
            flow_name: flow.name.clone(),
            guard: Some(guard),
            first: flow.methods.is_empty() && flow.kind != FlowKind::Reauth,
            tokens: self.input.tokens.clone(),
        };
        let mut step = FlowStep {
            run: self,
            method,
            planned: need.planned,
            flow: self.flow.clone(),
            session: None,
            risk: None,
        };
        let verdict = self.call.attempt(trial, &mut step).await;
        (self.flow, self.risk) = (step.flow, step.risk);

        let Accepted { account, signed_in, bypass_token } = verdict?;
        (self.account, self.signed_in) = (Some(account), signed_in);
        self.bypass_token = bypass_token.or(self.bypass_token.take());
        Ok(Progress::Moved)
    }
}

impl Errand for FlowStep<'_, '_> {
    type Output = Accepted;

    async fn check(&mut self, _: &Call, account: &Account, now: Time) -> Result<(), Failure> {
        self.flow = self.run.flow.clone();
        self.flow = self.run.reload().await?;
        self.session = self.run.session().await?;
        Ok(self.flow.value.require_live(account, now)?)
    }

    fn clearance(&self) -> Clearance {
        self.flow.value.clearance.clone()
    }

    fn assessed(&mut self, risk: Option<&Risk>) {
        self.risk = risk.cloned();
    }

    fn reserve(&mut self, call: &Call, change: &mut Change<'_>) -> Result<(), Failure> {
        self.flow.value.reserve_try(self.method, call.settings())?;
        if self.flow.is_saved() {
            change.save(&mut self.flow)?;
        }
        Ok(())
    }

    fn accept(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        attempt: &Attempt,
        finding: &Finding,
    ) -> Result<Accepted, Failure> {
        let (user_id, flow) =
            (account.user_id().ok_or(Refusal::InvalidCredentials)?, &mut self.flow.value);
        let earns_bypass = flow.kind == FlowKind::Login
            && flow.methods.is_empty()
            && attempt.captcha == Some(CaptchaPass::Solved);
        let bypass_token =
            earns_bypass.then(|| call.bypass_tokens(user_id, account.state()).issue(change.now()));
        if let Finding::Passkey(used) = finding {
            flow.proved_passkey = Some(used.passkey_id);
        }
        flow.clearance = Clearance::default();
        flow.accept(self.method, self.planned, user_id, account.state());
        let signed_in = conclude(
            call,
            change,
            self.run.id,
            &mut self.flow,
            Some(account),
            self.session.take(),
        )?;
        Ok(Accepted { account: account.clone(), signed_in, bypass_token })
    }

    fn reject(&mut self, call: &Call, change: &mut Change<'_>) -> u32 {
        let left = if self.flow.is_saved() {
            self.flow.value.code_tries_left(call.settings())
        } else {
            u32::MAX
        };
        if left == 0 {
            change.delete(&mut self.flow);
        }
        left
    }
}
