//! Drives a flow as far as the inputs of one request allow.
//!
//! A flow is stored only if it outlives its first request. It is deleted in the commit that starts
//! its session, which is why it can give only one.

mod answer;
mod authenticate;
mod finish;
mod identify;
mod input;
mod methods;
mod run;

use gatebook_credentials::token;
use gatebook_domain::{
    Actor, FlowId, Refusal, Secret, UserId,
    event::Method,
    sign_in::flow::{Choice, Flow, FlowKind, Plan, Subject},
};
use gatebook_store::Pending;

use self::run::Run;
use crate::{Call, Failure, LiveSession, screening::RequestSummary};

pub(crate) use self::finish::start_session;
pub use self::{
    answer::{CaptchaHint, FlowAnswer, FlowResult, NextBranch, OpenFlow, Opening},
    finish::SignedIn,
    input::FlowInput,
};

impl Call {
    /// `reauth` and `promote` come with the session that asks, and its token.
    pub async fn start_flow(
        self,
        kind: FlowKind,
        name: Option<&str>,
        from: Option<(LiveSession, Secret)>,
        input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        let mut flow = Flow::start(
            kind,
            Plan::choose(self.settings(), kind, name, self.has_key)?,
            self.settings(),
            self.now(),
        );
        if let Some((live, token)) = from {
            let account = live.account.state();
            if account.guest != (kind == FlowKind::Promote) {
                return Err(Refusal::Forbidden(
                    "Only a guest can be promoted, and a guest has nothing to sign in again with.",
                )
                .into());
            }
            flow.identifier = account.identifier().cloned();
            flow.subject = Some(Subject {
                user_id: live.user_id,
                epoch: account.epoch,
                session: Some((live.id, token)),
            });
        }
        let token = token::new_flow_token();
        self.detach(|call| call.run(Pending::unsaved(token::flow_id(&token).0, flow), token, input))
            .await
    }

    /// A repeat is a login. Whoever guesses its `Idempotency-Key` still needs the password, and meets the lockout.
    pub async fn register(
        self,
        name: Option<&str>,
        input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        if self.idempotency.made(self.log()).await?.is_none() {
            let answer =
                self.clone().start_flow(FlowKind::Signup, name, None, input.clone()).await?;
            let is_taken = matches!(
                answer.result,
                FlowResult::Stopped { refusal: Refusal::IdentifierTaken, .. }
            );
            if !is_taken || self.idempotency.made(self.log()).await?.is_none() {
                return Ok(answer);
            }
        }
        let secret = input.secret.or(input.new_secret);
        let input = FlowInput {
            identifier: input.identifier,
            secret,
            tokens: input.tokens,
            ..FlowInput::default()
        };
        self.start_flow(FlowKind::Login, None, None, input).await
    }

    /// It starts nothing.
    pub async fn opening(&self, kind: FlowKind, name: Option<&str>) -> Result<Opening, Failure> {
        let flow = Flow::start(
            kind,
            Plan::choose(self.settings(), kind, name, self.has_key)?,
            self.settings(),
            self.now(),
        );
        let second = flow
            .plan(self.settings())?
            .steps
            .into_iter()
            .nth(1)
            .map(|step| step.branches)
            .unwrap_or_default();
        let id = FlowId(Default::default());
        let run = Run::new(self, id, Pending::unsaved(id.0, flow), FlowInput::default());
        let first = run.next(&run.need()?.ok_or(Refusal::FlowExpired)?).await?;
        let password = second
            .iter()
            .find(|it| it.choice == Choice::Credential(Method::Password) && it.has_own_guard());
        let guarded_password = match password {
            Some(branch) => Some(run.describe(branch).await?),
            None => None,
        };
        Ok(Opening {
            first,
            second: second.iter().map(|branch| branch.choice).collect(),
            guarded_password,
        })
    }

    pub async fn continue_flow(
        self,
        token: Secret,
        input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        self.detach(|mut call| async move {
            match call.stored_flow(token::flow_id(&token)).await {
                Ok(flow) => call.run(flow, token, input).await,
                Err(gone) => call.enter(RequestSummary::default(), false).await.and(Err(gone)),
            }
        })
        .await
    }

    async fn run(
        mut self,
        mut flow: Pending<Flow>,
        token: Secret,
        mut input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        input.tokens.device_token =
            input.tokens.device_token.take().or(flow.value.device_token.take());
        flow.value.device_token.clone_from(&input.tokens.device_token);
        let summary = input.summary(&flow.value);
        let entered = match flow.value.kind {
            // An automatic block spares a session.
            FlowKind::Reauth => {
                async {
                    self.require_not_barred(summary).await?;
                    self.limit_rate(summary).await
                }
                .await
            }
            kind => {
                self.enter(
                    summary,
                    !kind.creates_account()
                        && summary.identifier.is_some()
                        && input.tokens.device_token.is_some(),
                )
                .await
            }
        };
        if let Some(Subject { user_id: id, session: Some(_), .. }) = flow.value.subject {
            self.origin.actor = Actor::User { id };
        }

        let mut run = Run::new(&self, token::flow_id(&token), flow, input);
        let stopped = match entered {
            // Boxed, so that a request which was turned back does not pay for moving its large state.
            Ok(()) => Box::pin(run.advance()).await,
            Err(refused) => Err(refused),
        };
        run.answer(stopped, token).await
    }

    async fn stored_flow(&self, id: FlowId) -> Result<Pending<Flow>, Failure> {
        let flow = self.log().load_flow(id).await?;
        Ok(flow.filter(|flow| self.now() < flow.value.expires_at).ok_or(Refusal::FlowExpired)?)
    }
}

/// The id that a flow's account has or will have. A passkey needs it before the account exists.
fn user_of(flow: &Flow, id: FlowId) -> UserId {
    flow.subject.as_ref().map_or_else(|| token::user_id_from(id), |subject| subject.user_id)
}
