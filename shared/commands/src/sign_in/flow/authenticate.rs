//! Taking a credential through the gate, to move a flow on by one step.

use gatebook_domain::{
    Refusal,
    sign_in::flow::{Guard, Need},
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
        self.risk = screening.risk;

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
