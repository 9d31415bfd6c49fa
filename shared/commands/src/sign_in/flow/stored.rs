//! Reading a flow again, with the account and the session that it belongs to.

use gatebook_domain::{FlowId, Refusal, account::Account, sign_in::flow::Flow};
use gatebook_store::{Pending, Stream};

use crate::{Call, Failure, LiveSession, account::sessions};

pub(super) async fn load(call: &Call, id: FlowId) -> Result<Pending<Flow>, Failure> {
    let flow = call.log().load_flow(id).await?;
    Ok(flow.filter(|flow| call.now() < flow.value.expires_at).ok_or(Refusal::FlowExpired)?)
}

/// The flow as it is stored. It fails with `StepRequired` if another request has moved the flow on.
pub(crate) async fn reload(call: &Call, known: &Pending<Flow>) -> Result<Pending<Flow>, Failure> {
    if !known.is_saved() {
        return Ok(known.clone());
    }
    let mut stored = load(call, FlowId(known.id())).await?;
    stored.value.device_token.clone_from(&known.value.device_token);
    if stored.value.is_at_same_step(&known.value) {
        Ok(stored)
    } else {
        Err(Refusal::StepRequired.into())
    }
}

/// The account that is signing in, once a credential has been accepted for it.
pub(super) async fn account(call: &Call, flow: &Flow) -> Result<Option<Stream<Account>>, Failure> {
    let Some(subject) = &flow.subject else { return Ok(None) };
    let account = call.log().load_user(subject.user_id).await?.ok_or(Refusal::FlowExpired)?;
    flow.require_live(account.state(), call.now())?;
    Ok(Some(account))
}

/// The session that started the flow, which must still be live.
pub(crate) async fn session(call: &Call, flow: &Flow) -> Result<Option<LiveSession>, Failure> {
    let Some((_, token)) = flow.subject.as_ref().and_then(|it| it.session.as_ref()) else {
        return Ok(None);
    };
    Ok(Some(sessions::if_live(call, token).await?.ok_or(Refusal::FlowExpired)?))
}
