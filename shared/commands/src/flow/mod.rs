//! Drives a flow as far as the inputs of one request allow.
//!
//! A flow is stored only if it outlives its first request. It is deleted in the commit that starts
//! its session, which is why it can give only one.

mod login;
mod signup;

use gatebook_credentials::token;
use gatebook_domain::{
    Actor, FlowId, Identifier, Names, Refusal, Secret, SessionId, UserId,
    account::Account,
    event::Method,
    factors::Code,
    flow::{Flow, FlowKind, Step},
    lockout::CounterKind,
    risk::Risk,
    session::{self, Session},
};
use gatebook_store::{Change, Pending, Stream};

use crate::{
    Call, Failure, Proofs, devices,
    failure::until_committed,
    screening::{Rebuff, Screening, Visit},
};

/// Inputs that the flow's steps have no use for are ignored.
#[derive(Default)]
pub struct FlowInput {
    pub identifier: Option<Identifier>,
    pub username: Option<Identifier>,
    pub secret: Option<Secret>,
    pub method: Option<Method>,
    pub code: Option<Secret>,
    pub proofs: Proofs,
}

pub struct FlowAnswer {
    pub result: FlowResult,
    /// Earned by a solved captcha together with a right password.
    pub bypass_token: Option<Secret>,
    /// Only for a caller with a key.
    pub risk: Option<Risk>,
}

pub enum FlowResult {
    Finished(SignedIn),
    /// `open` is there if the flow can be continued.
    Stopped {
        refusal: Refusal,
        open: Option<OpenFlow>,
    },
}

pub struct OpenFlow {
    pub token: Secret,
    pub flow: Flow,
}

pub struct SignedIn {
    pub user_id: UserId,
    pub names: Names,
    pub session_id: SessionId,
    pub session: Session,
    pub token: Secret,
    pub device_token: Option<Secret>,
    /// Set when few are left.
    pub low_backup_codes: Option<u32>,
}

/// One request's pass through a flow.
struct Run<'a> {
    call: &'a Call,
    id: FlowId,
    flow: Pending<Flow>,
    bypass_token: Option<Secret>,
    risk: Option<Risk>,
}

impl Call {
    pub async fn start_flow(self, kind: FlowKind, input: FlowInput) -> Result<FlowAnswer, Failure> {
        self.detach(|call| async move {
            let token = token::new_flow_token();
            let flow = Flow::start(kind, call.settings(), call.now());
            call.run(Pending::unsaved(token::flow_id(&token).0, flow), token, input).await
        })
        .await
    }

    pub async fn continue_flow(
        self,
        token: Secret,
        input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        self.detach(|mut call| async move {
            match call.stored_flow(token::flow_id(&token)).await {
                Ok(flow) => call.run(flow, token, input).await,
                Err(gone) => call.enter(Visit::default(), false).await.and(Err(gone)),
            }
        })
        .await
    }

    async fn run(
        mut self,
        flow: Pending<Flow>,
        token: Secret,
        mut input: FlowInput,
    ) -> Result<FlowAnswer, Failure> {
        let proofs = &mut input.proofs;
        proofs.device_token = proofs.device_token.take().or(flow.value.device_token.clone());
        let visit = visit(&flow.value, &input);
        let may_be_known = flow.value.kind == FlowKind::Login
            && visit.identifier.is_some()
            && input.proofs.device_token.is_some();
        let entered = self.enter(visit, may_be_known).await;

        let mut run =
            Run { call: &self, id: token::flow_id(&token), flow, bypass_token: None, risk: None };
        let advanced = match entered {
            Ok(()) => run.advance(input).await,
            Err(refused) => Err(refused),
        };
        let Run { flow, bypass_token, risk, .. } = run;
        let risk = risk.filter(|_| matches!(self.origin.actor, Actor::Key { .. }));
        let refusal = match advanced {
            Ok(Some(signed_in)) => {
                return Ok(FlowAnswer {
                    result: FlowResult::Finished(signed_in),
                    bypass_token,
                    risk,
                });
            }
            Ok(None) => Refusal::StepRequired,
            Err(Failure::Refused(refusal)) => refusal,
            Err(failure) => return Err(failure),
        };
        let is_open = flow.is_saved() && refusal != Refusal::FlowExpired;
        let open = is_open.then_some(OpenFlow { token, flow: flow.value });
        Ok(FlowAnswer { result: FlowResult::Stopped { refusal, open }, bypass_token, risk })
    }

    async fn stored_flow(&self, id: FlowId) -> Result<Pending<Flow>, Failure> {
        let flow = self.log().load_flow(id).await?;
        Ok(flow.filter(|flow| self.now() < flow.value.expires_at).ok_or(Refusal::FlowExpired)?)
    }
}

impl Run<'_> {
    /// None if the flow needs more input.
    async fn advance(&mut self, input: FlowInput) -> Result<Option<SignedIn>, Failure> {
        if matches!(input.method, Some(Method::EmailOtp | Method::Passkey)) {
            return Err(Refusal::invalid("method", "is not one that this flow offers").into());
        }
        if input.identifier.is_none() && input.username.is_some() {
            return Err(Refusal::invalid("identifier", "is required beside `username`").into());
        }
        if input.identifier.is_none()
            && input.secret.is_some()
            && self.flow.value.step == Step::Identify
        {
            return Err(Refusal::invalid("identifier", "is required before `secret`").into());
        }
        if self.flow.value.device_token != input.proofs.device_token {
            self.update(|flow| flow.device_token.clone_from(&input.proofs.device_token)).await?;
        }
        let signed_in = match self.flow.value.kind {
            FlowKind::Signup => self.sign_up(input).await?,
            FlowKind::Login => self.log_in(input).await?,
        };
        if signed_in.is_none() && !self.flow.is_saved() {
            let mut change = self.call.change().await?;
            change.save(&mut self.flow)?;
            change.commit().await?;
        }
        Ok(signed_in)
    }

    /// Edits the flow, and the stored one with it if there is one.
    async fn update(&mut self, edit: impl Fn(&mut Flow) + Sync) -> Result<(), Failure> {
        if !self.flow.is_saved() {
            edit(&mut self.flow.value);
            return Ok(());
        }
        let (call, id, edit) = (self.call, self.id, &edit);
        self.flow = until_committed(|| async move {
            let mut flow = call.stored_flow(id).await?;
            edit(&mut flow.value);
            let mut change = call.change().await?;
            change.save(&mut flow)?;
            change.commit().await?;
            Ok(flow)
        })
        .await?;
        Ok(())
    }

    /// The checks for a step that brings a name and no credential.
    async fn screen(
        &mut self,
        screening: &mut Screening<'_>,
        about: About<'_>,
    ) -> Result<(), Failure> {
        let rebuff = screening.pass(about.0, CounterKind::Password).await?;
        self.risk.clone_from(&screening.risk);
        match rebuff {
            Some(rebuff) => Err(self.refuse(about, rebuff).await),
            None => Ok(()),
        }
    }

    /// Records that the flow stopped before any credential was tried, and gives the refusal back.
    async fn refuse(&self, (account, identifier): About<'_>, rebuff: Rebuff) -> Failure {
        let visit = Visit { purpose: Some(self.flow.value.kind.into()), ..Visit::default() };
        self.call
            .turn_away(account, identifier, visit.refused(rebuff.cause, self.risk.clone()), rebuff)
            .await
    }
}

/// The account that a refusal concerns, and the name that was typed.
type About<'a> = (Option<&'a Stream<Account>>, Option<&'a Identifier>);

fn visit<'a>(flow: &'a Flow, input: &'a FlowInput) -> Visit<'a> {
    let code = || {
        Code::typed(input.code.as_ref()?)
            .ok()
            .map(|code| input.method.unwrap_or(code.likely_method()))
    };
    let password =
        input.secret.as_ref().filter(|_| flow.kind == FlowKind::Login).map(|_| Method::Password);
    let (identifier, method) = match &flow.step {
        Step::SecondFactor { identifier, .. } => (Some(identifier), code()),
        Step::Password { identifier } => (input.identifier.as_ref().or(Some(identifier)), password),
        _ => (input.identifier.as_ref(), password),
    };
    Visit { purpose: Some(flow.kind.into()), method, identifier }
}

/// Ends the flow and starts its session, in one change.
fn finish(
    call: &Call,
    change: &mut Change<'_>,
    flow: &mut Pending<Flow>,
    account: &mut Stream<Account>,
    typed: Option<&Identifier>,
) -> Result<SignedIn, Failure> {
    change.delete(flow);
    let device_token = Some(devices::remember(change, account, flow.value.device_token.as_ref())?);
    Ok(SignedIn {
        device_token,
        ..start_session(call, change, account, flow.value.methods.clone(), typed)?
    })
}

pub(crate) fn start_session(
    call: &Call,
    change: &mut Change<'_>,
    account: &Stream<Account>,
    methods: Vec<Method>,
    typed: Option<&Identifier>,
) -> Result<SignedIn, Failure> {
    let user_id = account.user_id().ok_or(Refusal::InvalidCredentials)?;
    let (session_id, mut session) = Change::new_session(account);
    let token = token::new_session_token(user_id, session_id);
    let (state, settings) = (account.state(), call.settings());
    let issued = (session_id, token::digest(&token));
    let mut started = session::start(issued, state, methods, &settings.session, change.now());
    started.personal.identifier = typed.cloned();
    change.record_session(&mut session, account, started)?;

    let left = state.backup_codes_left();
    let low = state.has_second_factor() && left <= settings.mfa.low_backup_codes;
    Ok(SignedIn {
        user_id,
        names: state.names.clone(),
        session_id,
        session: session.state().clone(),
        token,
        device_token: None,
        low_backup_codes: low.then_some(left),
    })
}
