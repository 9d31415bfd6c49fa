//! One request's pass through a flow.

use gatebook_domain::{
    Identifier, Refusal, Secret,
    account::{Account, lockout::CounterKind},
    event::RefusalCause,
    screening::{RecordedRefusal, risk::Risk},
    settings::StepType,
    sign_in::flow::{Choice, Clearance, Flow, FlowKind, Guard, Need},
};
use gatebook_store::{Change, Pending, Stream};

use super::{FlowInput, SignedIn, finish::conclude, methods, stored};
use crate::{
    Call, Failure,
    account::new_password,
    failure::until_committed,
    sign_in::screening::{RequestSummary, Screening, ScreeningRequest, refusals},
};

pub(super) struct Run<'a> {
    pub(super) call: &'a Call,
    pub(super) flow: Pending<Flow>,
    /// Whether this request started the flow. A stored flow that is gone must never be stored again.
    pub(super) is_new: bool,
    pub(super) input: FlowInput,
    /// The account that is signing in, as last loaded.
    pub(super) account: Option<Stream<Account>>,
    pub(super) signed_in: Option<SignedIn>,
    pub(super) bypass_token: Option<Secret>,
    pub(super) risk: Option<Risk>,
}

/// Whether a step was completed, so that the next can be looked at.
#[derive(PartialEq)]
pub(super) enum Progress {
    Moved,
    Waiting,
}

impl<'a> Run<'a> {
    pub(super) fn new(call: &'a Call, flow: Pending<Flow>, input: FlowInput) -> Self {
        Self {
            call,
            is_new: !flow.is_saved(),
            flow,
            input,
            account: None,
            signed_in: None,
            bypass_token: None,
            risk: None,
        }
    }

    /// Returns when the flow is finished or needs more input.
    pub(super) async fn advance(&mut self) -> Result<(), Failure> {
        self.account = stored::account(self.call, &self.flow.value).await?;
        self.check_input().await?;
        self.identify().await?;
        while self.signed_in.is_none() {
            let Some(need) = self.need()? else { return self.commit(|_, _| Ok(())).await };
            if need.branches.is_empty() {
                return Err(Refusal::Forbidden(
                    "This account has no credential that this flow accepts.",
                )
                .into());
            }
            let chosen = self.input.choose(&need, &self.flow.value);
            let Some((method, branch)) =
                chosen.and_then(|it| Some((it, need.branch(Choice::Credential(it))?)))
            else {
                return self.screen_name_if_waiting(&need).await;
            };
            let progress = match need.kind {
                StepType::CreateAuthenticator => {
                    methods::create(self, method, &need, branch).await?
                }
                _ => methods::authenticate(self, method, &need, branch).await?,
            };
            if progress == Progress::Waiting {
                return self.screen_name_if_waiting(&need).await;
            }
        }
        Ok(())
    }

    pub(super) fn need(&self) -> Result<Option<Need<'a>>, Refusal> {
        let flow = &self.flow.value;
        let settings = self.call.settings();
        Ok(flow.need(&flow.plan(settings)?, self.account.as_ref().map(Stream::state), settings))
    }

    /// Edits the flow, and the stored one with it if there is one.
    pub(super) async fn update(&mut self, edit: impl Fn(&mut Flow) + Sync) -> Result<(), Failure> {
        if !self.flow.is_saved() {
            edit(&mut self.flow.value);
            return Ok(());
        }
        self.commit(|flow, _| {
            edit(flow);
            Ok(())
        })
        .await
    }

    /// Edits the flow and commits it, finishing it if it needs nothing more.
    pub(super) async fn commit<T: Send>(
        &mut self,
        edit: impl Fn(&mut Flow, &mut Change<'_>) -> Result<T, Failure> + Sync,
    ) -> Result<T, Failure> {
        let run = &*self;
        let edit = &edit;
        let (value, flow, account, signed_in) = until_committed(|| async move {
            let mut flow = stored::reload(run.call, &run.flow).await?;
            let mut account = stored::account(run.call, &flow.value).await?;
            let session = stored::session(run.call, &flow.value).await?;
            let mut change = run.call.change().await?;
            let value = edit(&mut flow.value, &mut change)?;
            let signed_in = conclude(run.call, &mut change, &mut flow, account.as_mut(), session)?;
            if signed_in.is_some() && flow.value.kind.creates_account() {
                run.require_free(&flow.value.draft.names).await?;
                // A receipt for other names would make the commit conflict for ever.
                run.call.idempotency.made(run.call.log()).await?;
            }
            change.commit().await?;
            Ok((value, flow, account, signed_in))
        })
        .await?;
        self.flow = flow;
        self.account = account;
        self.signed_in = signed_in;
        Ok(value)
    }

    /// Screens a request that tries no credential, such as a name sent alone. Returns what it has passed.
    pub(super) async fn screen(
        &mut self,
        guard: Guard<'_>,
        account: Option<&Stream<Account>>,
        name: Option<&Identifier>,
        counter: Option<CounterKind>,
    ) -> Result<Clearance, Failure> {
        let flow = &self.flow.value;
        let request = ScreeningRequest {
            purpose: flow.kind.into(),
            name,
            tokens: &self.input.tokens,
            guard,
            is_first: flow.methods.is_empty(),
        };
        let mut screening = Screening::start(self.call, request);
        screening.flow_clearance = flow.clearance.clone();
        let refused = screening.run(account, counter).await?;
        let cleared = screening.clearance();
        self.risk = screening.risk;
        match refused {
            Some(refused) => Err(self.refuse(account, name, refused).await),
            None => Ok(cleared),
        }
    }

    /// Records that the flow stopped before any credential was tried, and returns what to answer.
    pub(super) async fn refuse(
        &self,
        account: Option<&Stream<Account>>,
        name: Option<&Identifier>,
        refused: RecordedRefusal,
    ) -> Failure {
        let event = RequestSummary::of(self.flow.value.kind.into(), None)
            .refused(refused.cause, self.risk.clone());
        refusals::record(self.call, account, name, event, refused).await
    }

    /// Catches faults in the input before any captcha, so that they do not waste a solved one.
    pub(super) async fn check_input(&self) -> Result<(), Failure> {
        let flow = &self.flow.value;
        let input = &self.input;
        if input.identifier.is_none() && input.username.is_some() {
            return Err(Refusal::invalid("identifier", "is required beside `username`").into());
        }
        if input.identifier.is_none()
            && flow.identifier.is_none()
            && flow.takes_name()
            && input.secret.is_some()
        {
            return Err(Refusal::invalid("identifier", "is required before `secret`").into());
        }
        if input.username.is_some()
            && !flow.kind.creates_account()
            && flow.kind != FlowKind::SignupLogin
        {
            return Err(Refusal::invalid(
                "username",
                "is for registering; sign in with `identifier`",
            )
            .into());
        }
        if flow.kind.creates_account() && !self.call.settings().registration.enabled {
            let closed = RecordedRefusal::new(
                RefusalCause::RegistrationDisabled,
                Refusal::RegistrationDisabled,
            );
            return Err(self.refuse(None, input.identifier.as_ref(), closed).await);
        }
        let new_password = input
            .new_secret
            .as_ref()
            .or(input.secret.as_ref().filter(|_| flow.kind.creates_account()));
        new_password.map(|text| new_password::check(self.call, text)).transpose()?;
        Ok(())
    }
}
