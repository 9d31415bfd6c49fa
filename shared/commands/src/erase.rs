//! Erasing a person: their key is deleted, and their events stay as they were hashed.

use gatebook_domain::{Refusal, UserId, account::administration};

use crate::{Call, Failure, failure::until_committed};

const NO_USER: Refusal = Refusal::NotFound("user");

impl Call {
    /// Succeeds too if the user has been erased before.
    pub async fn erase(
        self,
        user: UserId,
        reason: Option<String>,
        reference: Option<String>,
    ) -> Result<(), Failure> {
        self.detach(|call| async move {
            match call.erase_now(user, reason.as_deref(), reference.as_deref()).await {
                Err(Failure::Refused(NO_USER)) if call.log().is_erased(user).await? => Ok(()),
                erased => erased,
            }
        })
        .await
    }

    async fn erase_now(
        &self,
        user: UserId,
        reason: Option<&str>,
        reference: Option<&str>,
    ) -> Result<(), Failure> {
        let log = self.log();
        let account = log.load_user(user).await?.ok_or(NO_USER)?;
        let erased = administration::erase(account.state(), reason, reference)?;
        let mut names = log.names_ever(&account).await?;

        // First, while the names can still be read: if this node dies, the command can be sent again.
        log.withhold((&account, &names), &self.origin, self.now()).await?;
        log.forget(user, &names).await?;

        let last_names = until_committed(|| async {
            let mut loaded = log.load_account(user.0).await?.ok_or(NO_USER)?;
            let (mut change, names) = (self.change().await?, loaded.account.state().names.clone());
            let open = std::mem::take(&mut loaded.reservations.value);
            self.abandon(&mut change, &mut loaded, open)?;
            change.require_absent(&loaded.reservations);
            change.erase(loaded.account, &erased)?;
            change.commit().await?;
            Ok(names)
        });
        names.extend(last_names.await?.iter().cloned());

        // And again, for what came in meanwhile.
        log.withhold((&account, &names), &self.origin, self.now()).await?;
        Ok(log.forget(user, &names).await?)
    }
}
