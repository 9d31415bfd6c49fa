//! The checks on a password that is being set, wherever that happens.

use gatebook_credentials::password::is_common;
use gatebook_domain::{
    Refusal, Secret,
    account::password::{Breach, NewPassword, Password, PasswordFault},
    settings::BreachCheckMode,
};

use crate::{Call, Failure};

impl Call {
    /// The checks that cost nothing.
    pub(crate) fn chosen_password(&self, text: &Secret) -> Result<Password, Refusal> {
        let password = Password::chosen(text, &self.settings().password)?;
        if is_common(&password) {
            Err(Refusal::PasswordRejected(PasswordFault::Common))
        } else {
            Ok(password)
        }
    }

    /// A check that cannot be made refuses nothing.
    pub(crate) async fn check_breaches(&self, password: &Password) -> Result<Breach, Refusal> {
        let settings = &self.settings().breach_check;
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

    pub(crate) async fn new_password(&self, text: &Secret) -> Result<NewPassword, Failure> {
        let password = self.chosen_password(text)?;
        let breach = self.check_breaches(&password).await?;
        Ok(NewPassword {
            hash: self.commands.hashing().slot().await?.hash(&password).await?,
            breach,
        })
    }
}
