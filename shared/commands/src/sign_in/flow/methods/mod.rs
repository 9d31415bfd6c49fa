//! A file per kind of credential: how a flow asks for one, and how it creates one.

mod backup_code;
mod mailed_code;
mod passkey;
mod password;
mod totp;

use gatebook_domain::{
    Refusal,
    event::{Fact, LoginAttempted, Method, Outcome},
    screening::address::Mistake,
    sign_in::flow::{Branch, Clearance, Flow, Need},
};

use super::run::{Progress, Run};
use crate::{Failure, sign_in::screening::throttle};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    method: Method,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    match method {
        Method::Password => password::authenticate(run, need, branch).await,
        Method::EmailOtp => mailed_code::authenticate(run, need, branch).await,
        Method::Totp => totp::authenticate(run, need, branch).await,
        Method::BackupCode => backup_code::authenticate(run, need, branch).await,
        Method::Passkey => passkey::authenticate(run, need, branch).await,
    }
}

pub(super) async fn create<'a>(
    run: &mut Run<'a>,
    method: Method,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    match method {
        Method::Password => password::create(run, need, branch).await,
        Method::EmailOtp => mailed_code::create(run, need, branch).await,
        Method::Totp => totp::create(run, need, branch).await,
        Method::Passkey => passkey::create(run, need, branch).await,
        Method::BackupCode => Ok(Progress::Waiting),
    }
}

impl Run<'_> {
    /// Screens a request to create a credential, if its branch has a guard.
    async fn screen_creation(&mut self, branch: Branch<'_>) -> Result<(), Failure> {
        if branch.has_own_guard() {
            let account = self.account.clone();
            let identifier = self.flow.value.identifier.clone();
            self.screen(branch.guard, account.as_ref(), identifier.as_ref(), None).await?;
            self.update(|flow| flow.clearance = Clearance::default()).await?;
        }
        Ok(())
    }

    /// Tries a code that confirms something new. No account's counter is at stake, so strangers cannot
    /// use this to lock anyone out. The flow's own count commits with the verdict.
    async fn confirm(
        &mut self,
        method: Method,
        need: &Need<'_>,
        accept: impl Fn(&mut Flow) -> bool + Sync,
    ) -> Result<Progress, Failure> {
        let settings = self.call.settings();
        let account = self.account.clone();
        let attempts_left = self
            .commit(|flow, change| {
                flow.reserve_attempt(method, settings)?;
                let is_right = accept(flow);
                let outcome = if is_right { Outcome::Accepted } else { Outcome::WrongSecret };
                let mut attempted =
                    Fact::from(LoginAttempted::new(flow.kind.into(), method, outcome));
                attempted.personal.identifier.clone_from(&flow.identifier);
                change.note(account.as_ref(), attempted)?;
                if is_right {
                    flow.advance(need.planned);
                }
                Ok((!is_right).then(|| flow.code_tries_left(settings)))
            })
            .await?;
        let Some(attempts_left) = attempts_left else { return Ok(Progress::Moved) };
        let flow = &self.flow.value;
        throttle::count_mistake(
            self.call,
            Mistake::WrongConfirmation(method),
            flow.kind.into(),
            flow.identifier.as_ref(),
        )
        .await?;
        Err(Refusal::InvalidCode { attempts_left }.into())
    }
}
