//! One request's pass through a flow.

use gatebook_domain::{
    FlowId, Identifier, Refusal, Secret,
    account::{Account, lockout::CounterKind},
    event::RefusalCause,
    screening::risk::Risk,
    settings::StepType,
    sign_in::flow::{Choice, Clearance, Flow, FlowKind, Guard, Need},
};
use gatebook_store::{Change, Pending, Stream};

use super::{FlowInput, SignedIn, finish::conclude, methods};
use crate::{
    Call, Failure,
    failure::until_committed,
    screening::{RecordedRefusal, RequestSummary, Screening},
};

pub(super) struct Run<'a> {
    pub(super) call: &'a Call,
    pub(super) id: FlowId,
    pub(super) flow: Pending<Flow>,
    /// A stored flow that is gone must never be stored again.
    pub(super) is_new: bool,
    pub(super) input: FlowInput,
    /// The subject's, as it last stood.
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
    pub(super) fn new(call: &'a Call, id: FlowId, flow: Pending<Flow>, input: FlowInput) -> Self {
        Self {
            call,
            id,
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
        self.account = self.subject().await?;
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
        let (flow, settings) = (&self.flow.value, self.call.settings());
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
        let (run, edit) = (&*self, &edit);
        let (value, flow, account, signed_in) = until_committed(|| async move {
            let (mut flow, mut account) = (run.reload().await?, run.subject().await?);
            let mut change = run.call.change().await?;
            let value = edit(&mut flow.value, &mut change)?;
            let signed_in = conclude(
                run.call,
                &mut change,
                run.id,
                &mut flow,
                account.as_mut(),
                run.session().await?,
            )?;
            if signed_in.is_some() && flow.value.kind.creates_account() {
                run.require_free(&flow.value.draft.names).await?;
                // A receipt for other names would make the commit conflict for ever.
                run.call.idempotency.made(run.call.log()).await?;
            }
            change.commit().await?;
            Ok((value, flow, account, signed_in))
        })
        .await?;
        (self.flow, self.account, self.signed_in) = (flow, account, signed_in);
        Ok(value)
    }

    /// The flow as it is stored, if no other request has moved it on.
    pub(super) async fn reload(&self) -> Result<Pending<Flow>, Failure> {
        if !self.flow.is_saved() {
            return Ok(self.flow.clone());
        }
        let mut stored = self.call.stored_flow(self.id).await?;
        stored.value.device_token.clone_from(&self.input.tokens.device_token);
        if stored.value.is_where(&self.flow.value) {
            Ok(stored)
        } else {
            Err(Refusal::StepRequired.into())
        }
    }

    pub(super) async fn subject(&self) -> Result<Option<Stream<Account>>, Failure> {
        let Some(subject) = &self.flow.value.subject else { return Ok(None) };
        let account =
            self.call.log().load_user(subject.user_id).await?.ok_or(Refusal::FlowExpired)?;
        self.flow.value.require_live(account.state(), self.call.now())?;
        Ok(Some(account))
    }

    /// The session that started the flow, which must still be live.
    pub(super) async fn session(&self) -> Result<Option<crate::LiveSession>, Failure> {
        let Some((_, token)) = self.flow.value.subject.as_ref().and_then(|it| it.session.as_ref())
        else {
            return Ok(None);
        };
        Ok(Some(self.call.session_if_live(token).await?.ok_or(Refusal::FlowExpired)?))
    }

    /// The checks before something that is no try of a credential. Returns what they cleared.
    pub(super) async fn screen(
        &mut self,
        guard: Guard<'_>,
        about: About<'_>,
        lock: Option<CounterKind>,
    ) -> Result<Clearance, Failure> {
        let (flow, tokens) = (&self.flow.value, &self.input.tokens);
        let mut screening = Screening::new(
            self.call,
            flow.kind.into(),
            about.1,
            tokens,
            guard,
            flow.methods.is_empty(),
        );
        screening.earlier = flow.clearance.clone();
        let refused = screening.pass(about.0, lock).await?;
        let cleared = screening.clearance();
        self.risk = screening.risk;
        match refused {
            Some(refused) => Err(self.refuse(about, refused).await),
            None => Ok(cleared),
        }
    }

    /// Records that the flow stopped before any credential was tried, and gives the refusal back.
    pub(super) async fn refuse(
        &self,
        (account, identifier): About<'_>,
        refused: RecordedRefusal,
    ) -> Failure {
        let summary = RequestSummary {
            purpose: Some(self.flow.value.kind.into()),
            ..RequestSummary::default()
        };
        self.call
            .turn_away(
                account,
                identifier,
                summary.refused(refused.cause, self.risk.clone()),
                refused,
            )
            .await
    }

    /// Slips are caught before any captcha, so that they do not waste a solved one.
    pub(super) async fn check_input(&self) -> Result<(), Failure> {
        let (flow, input) = (&self.flow.value, &self.input);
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
            return Err(self.refuse((None, input.identifier.as_ref()), closed).await);
        }
        let new_password = input
            .new_secret
            .as_ref()
            .or(input.secret.as_ref().filter(|_| flow.kind.creates_account()));
        new_password.map(|text| self.call.chosen_password(text)).transpose()?;
        Ok(())
    }
}

/// The account that a refusal concerns, and the name that was typed.
pub(super) type About<'a> = (Option<&'a Stream<Account>>, Option<&'a Identifier>);
