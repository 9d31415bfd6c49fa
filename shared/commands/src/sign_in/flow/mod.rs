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
pub(crate) mod stored;

use gatebook_credentials::token;
use gatebook_domain::{
    Actor, FlowId, Refusal, Secret, UserId,
    event::{Method, Purpose},
    sign_in::flow::{Choice, Flow, FlowKind, Plan, Subject},
};
use gatebook_store::Pending;
use uuid::Uuid;

use self::run::Run;
use crate::{
    Call, Failure, LiveSession,
    concurrency::detach::detach,
    sign_in::screening::{RateBucket, RequestSummary, address_checks},
};

pub(crate) use self::finish::start_session;
pub use self::{
    answer::{CaptchaHint, FlowAnswer, FlowResult, NextBranch, OpenFlow, Opening},
    finish::SignedIn,
    input::FlowInput,
};

/// `reauth` and `promote` come with the session that asks, and its token.
pub async fn start(
    call: Call,
    kind: FlowKind,
    name: Option<&str>,
    from: Option<(LiveSession, Secret)>,
    input: FlowInput,
) -> Result<FlowAnswer, Failure> {
    let mut flow = Flow::start(
        kind,
        Plan::choose(call.settings(), kind, name, call.may_act_for_users())?,
        call.settings(),
        call.now(),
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
    detach(call, |call| run(call, Pending::unsaved(token::flow_id(&token).0, flow), token, input))
        .await
}

/// Starts a signup. A repeat of one that succeeded is a login, so whoever guesses its `Idempotency-Key` still needs the password, and meets the lockout.
pub async fn register(
    call: Call,
    name: Option<&str>,
    input: FlowInput,
) -> Result<FlowAnswer, Failure> {
    if call.idempotency.made(call.log()).await?.is_none() {
        let answer = start(call.clone(), FlowKind::Signup, name, None, input.clone()).await?;
        let is_taken =
            matches!(answer.result, FlowResult::Stopped { refusal: Refusal::IdentifierTaken, .. });
        if !is_taken || call.idempotency.made(call.log()).await?.is_none() {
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
    start(call, FlowKind::Login, None, None, input).await
}

/// Describes how a flow would begin, without starting one.
pub async fn opening(call: &Call, kind: FlowKind, name: Option<&str>) -> Result<Opening, Failure> {
    let flow = Flow::start(
        kind,
        Plan::choose(call.settings(), kind, name, call.may_act_for_users())?,
        call.settings(),
        call.now(),
    );
    let second = flow
        .plan(call.settings())?
        .steps
        .into_iter()
        .nth(1)
        .map(|step| step.branches)
        .unwrap_or_default();
    let run = Run::new(call, Pending::unsaved(Uuid::nil(), flow), FlowInput::default());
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

pub async fn resume(call: Call, token: Secret, input: FlowInput) -> Result<FlowAnswer, Failure> {
    detach(call, |mut call| async move {
        match stored::load(&call, token::flow_id(&token)).await {
            Ok(flow) => run(call, flow, token, input).await,
            Err(gone) => {
                address_checks::admit_signed_out(&mut call, RequestSummary::default(), false)
                    .await
                    .and(Err(gone))
            }
        }
    })
    .await
}

async fn run(
    mut call: Call,
    mut flow: Pending<Flow>,
    token: Secret,
    mut input: FlowInput,
) -> Result<FlowAnswer, Failure> {
    input.tokens.device_token = input.tokens.device_token.take().or(flow.value.device_token.take());
    flow.value.device_token.clone_from(&input.tokens.device_token);
    let summary = input.summary(&flow.value);
    let admitted = if Purpose::from(flow.value.kind).is_signed_out() {
        let may_be_known_device = !flow.value.kind.creates_account()
            && summary.identifier.is_some()
            && input.tokens.device_token.is_some();
        address_checks::admit_signed_out(&mut call, summary, may_be_known_device).await
    } else {
        address_checks::admit(&call, summary, RateBucket::Flows).await
    };
    if let Some(Subject { user_id: id, session: Some(_), .. }) = flow.value.subject {
        call.origin.actor = Actor::User { id };
    }

    let mut run = Run::new(&call, flow, input);
    let stopped = match admitted {
        // Boxed, so that a refused request does not pay for moving its large state.
        Ok(()) => Box::pin(run.advance()).await,
        Err(refused) => Err(refused),
    };
    run.answer(stopped, token).await
}

/// The id that a flow's account has or will have. A passkey needs it before the account exists.
fn user_of(flow: &Pending<Flow>) -> UserId {
    flow.value
        .subject
        .as_ref()
        .map_or_else(|| token::user_id_from(FlowId(flow.id())), |subject| subject.user_id)
}
