//! Whose credential is being tried, and what for.

use gatebook_domain::{
    AttemptId, FlowId, Identifier, UserId,
    account::{Account, factors::FactorChange, session::NO_SESSION},
    event::Method,
    sign_in::{
        attempt::Attempt,
        flow::{Clearance, Flow},
    },
};
use gatebook_store::{Loaded, Pending};
use uuid::Uuid;

use crate::{
    Call, Failure, LiveSession,
    sign_in::{flow::stored, lookup, screening::Screening},
};

/// The account that a credential is tried against.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Name(Identifier),
    User(UserId),
}

/// What a right credential allows.
#[derive(Clone, Copy)]
pub(crate) enum GatedAction<'a> {
    FlowStep(&'a Pending<Flow>),
    PasswordChange(&'a LiveSession),
    FactorChange(&'a LiveSession, FactorChange),
}

/// The flow and the session of an action, as they are stored now. Each try at a commit loads its own.
pub(crate) struct ActionState {
    pub(crate) flow: Option<Pending<Flow>>,
    pub(crate) session: Option<LiveSession>,
}

impl Target {
    pub(super) async fn load(&self, call: &Call) -> Result<Loaded, Failure> {
        match self {
            Self::Name(name) => lookup::by_name(call, name).await,
            Self::User(user) => lookup::by_id(call, user.0).await,
        }
    }
}

impl GatedAction<'_> {
    pub(super) fn new_attempt(self, screening: &Screening<'_>, method: Method) -> Attempt {
        let flow = if let Self::FlowStep(flow) = self { Some(flow) } else { None };
        let request = screening.request;
        Attempt {
            id: AttemptId(Uuid::new_v4()),
            purpose: request.purpose,
            method,
            flow: flow.map(|it| FlowId(it.id())),
            flow_name: flow.and_then(|it| it.value.name.clone()),
            later_step: !request.is_first && request.purpose.is_signed_out(),
            identifier: request.name.cloned(),
            captcha: None,
            device: None,
            risk: None,
            origin: screening.call.origin.clone(),
        }
    }

    /// Refuses if the action is no longer allowed, given the account as it has just been loaded.
    pub(super) async fn load(self, call: &Call, account: &Account) -> Result<ActionState, Failure> {
        let now = call.now();
        let mut live = match self {
            Self::FlowStep(flow) => {
                let flow = stored::reload(call, flow).await?;
                let session = stored::session(call, &flow.value).await?;
                flow.value.require_live(account, now)?;
                return Ok(ActionState { flow: Some(flow), session });
            }
            Self::PasswordChange(live) | Self::FactorChange(live, _) => live.clone(),
        };
        live.session = call.log().load_session(live.user_id, live.id).await?.ok_or(NO_SESSION)?;
        live.token = live.session.state().token(live.token.digest).ok_or(NO_SESSION)?.clone();
        live.session.state().require_live(live.id, account, now)?;
        match self {
            Self::FactorChange(_, change) => {
                change.require_allowed(account, live.id, &live.token, call.settings(), now)?
            }
            _ => live.token.require_recent(account, &call.settings().session, now)?,
        }
        Ok(ActionState { flow: None, session: Some(live) })
    }
}

impl ActionState {
    /// What earlier requests of the flow have passed.
    pub(super) fn clearance(&self) -> Clearance {
        self.flow.as_ref().map(|flow| flow.value.clearance.clone()).unwrap_or_default()
    }
}
