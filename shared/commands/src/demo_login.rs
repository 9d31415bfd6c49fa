//! Signing in to a shared demo account: its password is checked, with no captcha and no lockout.

use gatebook_domain::{
    Identifier, Refusal, Secret,
    account::password::Password,
    event::{FlowRefused, LoginAttempted, Method, Outcome, Purpose, RefusalCause},
};

use crate::{
    Call, Failure, SignedIn,
    failure::until_committed,
    flow::start_session,
    screening::{RecordedRefusal, RequestSummary},
};

/// The same whether demo login is off, the account is an ordinary one, or there is none.
pub const NO_DEMO: Refusal = Refusal::NotFound("demo account");

impl Call {
    pub async fn demo_login(
        self,
        identifier: Identifier,
        secret: &Secret,
    ) -> Result<SignedIn, Failure> {
        if !self.settings().demo_login.is_on() {
            return Err(NO_DEMO.into());
        }
        let password = Password::typed("secret", secret)?;
        self.detach(|mut call| async move {
            let summary = RequestSummary {
                purpose: Some(Purpose::DemoLogin),
                method: Some(Method::Password),
                identifier: Some(&identifier),
            };
            call.enter(summary, false).await?;
            let verdict = call.try_demo(&identifier, &password).await;
            if matches!(verdict, Err(Failure::Refused(Refusal::InvalidCredentials))) {
                call.count_against_address(Some(&identifier)).await?;
            }
            verdict
        })
        .await
    }

    async fn try_demo(
        &self,
        identifier: &Identifier,
        password: &Password,
    ) -> Result<SignedIn, Failure> {
        let account = self.find_account(identifier).await?.account;
        if !account.state().demo {
            let event = FlowRefused {
                flow: Purpose::DemoLogin,
                cause: RefusalCause::NotADemoAccount,
                risk: None,
            };
            let refused = RecordedRefusal::new(event.cause, NO_DEMO);
            return Err(self
                .turn_away(Some(&account), Some(identifier), event.into(), refused)
                .await);
        }
        let hash = account.state().password_hash.as_ref();
        let matched = self.commands.hashing().slot().await?.verify(password, hash).await?;

        until_committed(|| async {
            let account = self.account(account.id()).await?.account;
            let outcome = match account.state() {
                state if !matched || state.password_hash.as_ref() != hash => Outcome::WrongSecret,
                state if state.disabled => Outcome::Disabled,
                _ => Outcome::Accepted,
            };
            let mut change = self.change().await?;
            change.note(
                Some(&account),
                LoginAttempted::new(Purpose::DemoLogin, Method::Password, outcome).into(),
            )?;
            let signed_in = match outcome {
                Outcome::Accepted => {
                    Ok(start_session(self, &mut change, &account, vec![Method::Password], None)?)
                }
                _ => Err(Refusal::InvalidCredentials),
            };
            change.commit().await?;
            Ok(signed_in?)
        })
        .await
    }
}
