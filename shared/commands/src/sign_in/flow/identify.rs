//! The `identify` step.
//!
//! For an existing account, the step's guard stands before each attempt at the first credential, unless
//! that credential's branch has a guard of its own. A name that comes alone is screened at once, so
//! that the user is not asked for a password in vain.

use gatebook_domain::{
    Identifier, Names, Refusal,
    account::lockout::CounterKind,
    event::{Method, RefusalCause},
    screening::RecordedRefusal,
    settings::Identification,
    sign_in::flow::{Branch, Choice, Clearance, FlowKind, Guard, Need, Plan},
};

use super::run::Run;
use crate::{Failure, sign_in::lookup};

impl<'a> Run<'a> {
    pub(super) async fn identify(&mut self) -> Result<(), Failure> {
        let Some(identifier) =
            self.input.identifier.clone().filter(|_| self.flow.value.takes_name())
        else {
            let is_by_passkey =
                self.input.method == Some(Method::Passkey) || self.input.credential.is_some();
            if is_by_passkey
                && self
                    .need()?
                    .is_some_and(|it| it.branch(Choice::Name(Identification::Passkey)).is_some())
            {
                self.update(|flow| flow.identify(None, Names::default())).await?;
            }
            return Ok(());
        };
        if self.flow.value.kind == FlowKind::SignupLogin {
            self.become_login_or_signup(&identifier).await?;
        }
        let branch = self.name_branch(Some(&identifier))?;
        if self.flow.value.kind.creates_account() {
            self.identify_newcomer(identifier, branch.guard).await
        } else if self.flow.value.identifier.as_ref() != Some(&identifier) {
            self.update(|flow| flow.identify(Some(identifier.clone()), Names::default())).await
        } else {
            Ok(())
        }
    }

    /// The guard of the name's branch, until a credential has been accepted.
    pub(super) fn name_guard(&self) -> Option<Guard<'a>> {
        let flow = &self.flow.value;
        let branch = self.name_branch(flow.identifier.as_ref()).ok();
        branch
            .filter(|_| flow.takes_name() && !flow.kind.creates_account())
            .map(|branch| branch.guard)
    }

    pub(super) async fn screen_name_if_waiting(&mut self, need: &Need<'_>) -> Result<(), Failure> {
        let Some(guard) = self
            .name_guard()
            .filter(|_| self.input.identifier.is_some() && self.flow.value.challenge.is_none())
        else {
            return Ok(());
        };
        // A password lock bars no other branch. A passkey needs no name to get past it.
        let is_password_or_passkey =
            need.offers(Method::Password) && !need.offers(Method::EmailOtp);
        self.screen_name(guard, is_password_or_passkey.then_some(CounterKind::Password)).await
    }

    pub(super) async fn require_free(&self, names: &Names) -> Result<(), Failure> {
        if lookup::is_any_taken(self.call, names).await? {
            let taken =
                RecordedRefusal::new(RefusalCause::IdentifierTaken, Refusal::IdentifierTaken);
            return Err(self.refuse(None, names.first(), taken).await);
        }
        Ok(())
    }

    /// The names that a newcomer may be told are taken.
    pub(super) fn open_names(&self, names: &Names) -> Names {
        Names {
            email: names.email.clone().filter(|_| !self.call.settings().registration.verify_email),
            ..names.clone()
        }
    }

    pub(super) async fn screen_name(
        &mut self,
        guard: Guard<'_>,
        lock: Option<CounterKind>,
    ) -> Result<(), Failure> {
        if self.flow.value.screened {
            return Ok(());
        }
        let identifier = self.flow.value.identifier.clone();
        let account = match &identifier {
            Some(identifier) => Some(lookup::by_name(self.call, identifier).await?.account),
            None => None,
        };
        let seen = self.flow.value.clearance.clone();
        let cleared = self.screen(guard, account.as_ref(), identifier.as_ref(), lock).await?;
        self.update(|flow| {
            flow.clearance.add_earned(&seen, &cleared);
            flow.screened = true;
        })
        .await
    }

    /// Each name costs its own captcha, and only then does the caller learn whether it is free.
    async fn identify_newcomer(
        &mut self,
        identifier: Identifier,
        guard: Guard<'_>,
    ) -> Result<(), Failure> {
        let names = Names::new(identifier.clone(), self.input.username.clone())?;
        if names.email.is_none() && self.call.settings().registration.verify_email {
            return Err(Refusal::invalid("identifier", "must be an email address").into());
        }
        if names == self.flow.value.draft.names {
            return Ok(());
        }
        if self.flow.value.identifier.is_some() {
            self.flow.value.clearance = Clearance::default();
        }
        let cleared = self.screen(guard, None, Some(&identifier), None).await?;
        self.require_free(&self.open_names(&names)).await?;
        self.update(|flow| {
            flow.identify(Some(identifier.clone()), names.clone());
            flow.draft.captcha = cleared.captcha.as_ref().map(|(_, pass)| *pass);
            flow.clearance = cleared.clone();
            flow.screened = true;
        })
        .await
    }

    /// Turns a `signup_login` flow into a login or a signup. Its own guard comes first, since which flow follows shows whether the account exists.
    async fn become_login_or_signup(&mut self, identifier: &Identifier) -> Result<(), Failure> {
        let branch = self.name_branch(Some(identifier))?;
        let settings = self.call.settings();
        if !settings.signup_login.enabled {
            return Err(Refusal::FlowExpired.into());
        }
        let account = lookup::by_name(self.call, identifier).await?.account;
        let lock = self.input.secret.as_ref().map(|_| CounterKind::Password);
        let cleared = self.screen(branch.guard, Some(&account), Some(identifier), lock).await?;
        // While registration is closed, an unknown name goes to the login too, and so looks like any other.
        let (kind, named) = if account.user_id().is_some() || !settings.registration.enabled {
            (FlowKind::Login, branch.written.and_then(|it| it.login_flow.as_deref()))
        } else {
            (FlowKind::Signup, branch.written.and_then(|it| it.signup_flow.as_deref()))
        };
        let name =
            Plan::choose(settings, kind, named, self.call.may_act_for_users() || named.is_some())?;
        if kind == FlowKind::Login {
            self.input.username = None;
        }
        self.update(|flow| {
            flow.become_login_or_signup(kind, name.clone(), settings);
            flow.clearance = cleared.clone();
        })
        .await?;
        self.check_input().await
    }

    fn name_branch(&self, name: Option<&Identifier>) -> Result<Branch<'a>, Refusal> {
        self.flow.value.plan(self.call.settings())?.name_branch(name)
    }
}
