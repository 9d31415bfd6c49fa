//! Taking a credential through the gate, to move a flow on by one step.

use gatebook_domain::{
    Refusal,
    settings::CaptchaMode,
    sign_in::flow::{Branch, Guard, Need},
};

use super::{
    finish,
    run::{Progress, Run},
};
use crate::{
    Failure,
    sign_in::{
        gate::{self, Credential, GatedAction, Target},
        screening::{Screening, ScreeningRequest},
    },
};

impl<'a> Run<'a> {
    /// The guard before a branch of the step that is due. It first screens the name if that is still owed.
    pub(super) async fn guard_of(&mut self, branch: Branch<'a>) -> Result<Guard<'a>, Failure> {
        let of_name = self.name_guard();
        if let Some(guard) =
            of_name.filter(|it| branch.has_own_guard() && it.mode != CaptchaMode::Never)
        {
            self.screen_name(guard, None).await?;
        }
        Ok(branch.effective_guard(of_name))
    }

    /// Whose credentials the flow is asking for, if it knows.
    pub(super) fn target(&self) -> Option<Target> {
        let flow = &self.flow.value;
        flow.subject
            .as_ref()
            .map(|it| Target::User(it.user_id))
            .or(flow.identifier.clone().map(Target::Name))
    }

    pub(super) async fn try_credential(
        &mut self,
        target: Option<Target>,
        credential: Credential,
        guard: Guard<'_>,
        need: &Need<'_>,
    ) -> Result<Progress, Failure> {
        let target = target.ok_or_else(|| Refusal::invalid("identifier", "is required"))?;
        let call = self.call;
        let flow = &self.flow;
        let request = ScreeningRequest {
            purpose: flow.value.kind.into(),
            name: flow.value.identifier.as_ref(),
            tokens: &self.input.tokens,
            guard,
            is_first: flow.value.awaits_first_credential(),
        };
        let mut screening = Screening::start(call, request);
        let through_the_gate = async {
            let reserved = gate::reserve(
                &mut screening,
                &target,
                credential.method(),
                GatedAction::FlowStep(flow),
            )
            .await?;
            let verified = reserved.verify(&credential).await?;
            verified.settle(|accepted| finish::complete_step(call, accepted, need.planned)).await
        };
        let settled = through_the_gate.await;
        let Screening { risk, flow_clearance, .. } = screening;
        self.risk = risk;
        if settled.is_err() {
            // Another request may have used up what this one expected to pay with.
            self.flow.value.clearance = flow_clearance;
        }

        let settled = settled?;
        if let Some(flow) = settled.flow {
            self.flow = flow;
        }
        let step = settled.verdict?;
        self.account = Some(step.account);
        self.signed_in = step.signed_in;
        self.bypass_token = step.bypass_token.or(self.bypass_token.take());
        Ok(Progress::Moved)
    }
}
