//! The checks on a password that is being set, wherever that happens.

use gatebook_credentials::password::is_common;
use gatebook_domain::{
    Refusal, Secret,
    account::password::{Breach, NewPassword, Password, PasswordFault},
    settings::BreachCheckMode,
};

use crate::{Call, Failure};

/// The checks that cost nothing.
pub(crate) fn check(call: &Call, text: &Secret) -> Result<Password, Refusal> {
    let password = Password::chosen(text, &call.settings().password)?;
    if is_common(&password) {
        Err(Refusal::PasswordRejected(PasswordFault::Common))
    } else {
        Ok(password)
    }
}

/// A check that cannot be made refuses nothing.
pub(crate) async fn check_breaches(call: &Call, password: &Password) -> Result<Breach, Refusal> {
    let settings = &call.settings().breach_check;
    if settings.mode == BreachCheckMode::Off {
        return Ok(Breach::NotFound);
    }
    match gatebook_breach::check(password, settings).await {
        Breach::Found if settings.mode == BreachCheckMode::Block => {
            Err(Refusal::PasswordRejected(PasswordFault::Breached))
        }
        breach => Ok(breach),
    }
}

pub(crate) async fn check_and_hash(call: &Call, text: &Secret) -> Result<NewPassword, Failure> {
    let password = check(call, text)?;
    let breach = check_breaches(call, &password).await?;
    Ok(NewPassword { hash: call.commands.hashing().slot().await?.hash(&password).await?, breach })
}
