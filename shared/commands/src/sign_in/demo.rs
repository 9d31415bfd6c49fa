//! Signing in to a shared demo account: its password is checked, with no captcha and no lockout.

use gatebook_domain::{
    Identifier, Refusal, Secret,
    account::password::Password,
    event::{FlowRefused, LoginAttempted, Method, Outcome, Purpose, RefusalCause},
    screening::{RecordedRefusal, address::Mistake},
};

use crate::{
    Call, Failure, SignedIn,
    concurrency::detach::detach,
    failure::until_committed,
    sign_in::{
        flow::start_session,
        lookup,
        screening::{RequestSummary, address_checks, refusals, throttle},
    },
};

/// The answer is the same whether demo login is off, the account is an ordinary one, or there is none.
pub const NO_DEMO: Refusal = Refusal::NotFound("demo account");

pub async fn sign_in(
    call: Call,
    identifier: Identifier,
    secret: &Secret,
) -> Result<SignedIn, Failure> {
    if !call.settings().demo_login.is_on() {
        return Err(NO_DEMO.into());
    }
    let password = Password::typed("secret", secret)?;
    detach(call, |mut call| async move {
        let summary = RequestSummary {
            purpose: Some(Purpose::DemoLogin),
            method: Some(Method::Password),
            identifier: Some(&identifier),
        };
        address_checks::admit_signed_out(&mut call, summary, false).await?;
        let verdict = check_password(&call, &identifier, &password).await;
        if matches!(verdict, Err(Failure::Refused(Refusal::InvalidCredentials))) {
            throttle::count_mistake(
                &call,
                Mistake::WrongCredential,
                Purpose::DemoLogin,
                Some(&identifier),
            )
            .await?;
        }
        verdict
    })
    .await
}

async fn check_password(
    call: &Call,
    identifier: &Identifier,
    password: &Password,
) -> Result<SignedIn, Failure> {
    let account = lookup::by_name(call, identifier).await?.account;
    if !account.state().demo {
        let event = FlowRefused {
            flow: Purpose::DemoLogin,
            cause: RefusalCause::NotADemoAccount,
            risk: None,
        };
        let refused = RecordedRefusal::new(event.cause, NO_DEMO);
        return Err(refusals::record(
            call,
            Some(&account),
            Some(identifier),
            event.into(),
            refused,
        )
        .await);
    }
    let hash = account.state().password_hash.as_ref();
    let matched = call.commands.hashing().slot().await?.verify(password, hash).await?;

    until_committed(|| async {
        let account = lookup::by_id(call, account.id()).await?.account;
        let outcome = match account.state() {
            state if !matched || state.password_hash.as_ref() != hash => Outcome::WrongSecret,
            state if state.disabled => Outcome::Disabled,
            _ => Outcome::Accepted,
        };
        let mut change = call.change().await?;
        change.note(
            Some(&account),
            LoginAttempted::new(Purpose::DemoLogin, Method::Password, outcome).into(),
        )?;
        let signed_in = match outcome {
            Outcome::Accepted => {
                Ok(start_session(call, &mut change, &account, vec![Method::Password], None)?)
            }
            _ => Err(Refusal::InvalidCredentials),
        };
        change.commit().await?;
        Ok(signed_in?)
    })
    .await
}
