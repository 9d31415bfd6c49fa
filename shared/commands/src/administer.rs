//! What admins do to accounts.

use gatebook_domain::{
    Names, Refusal, Secret, UserId,
    account::{
        self, Account,
        administration::{self, AdminAction},
    },
    event::UserRegistered,
};
use gatebook_store::Stream;
use uuid::Uuid;

use crate::{Call, Failure, failure::until_committed};

pub struct NewUser<'a> {
    pub names: &'a Names,
    pub secret: &'a Secret,
    /// Only a new account can be marked, so no real user's lockout can be switched off.
    pub demo: bool,
    pub reason: Option<&'a str>,
}

impl Call {
    /// Works whether or not people may register by themselves.
    pub async fn create_user(&self, user: NewUser<'_>) -> Result<Stream<Account>, Failure> {
        let NewUser { names, secret, demo, reason } = user;
        if self.log().tenant().is_system() {
            return Err(Refusal::NotFound("tenant").into());
        }
        let reason = administration::checked_reason(reason)?;
        let password = self.new_password(secret).await?;
        until_committed(|| async {
            // In this order, since the names and the receipt appear together.
            let is_taken = self.is_taken(names).await?;
            if let Some(made) = self.idempotency.made(self.log()).await? {
                return Ok(self
                    .log()
                    .load_user(UserId(made))
                    .await?
                    .ok_or(Refusal::NotFound("user"))?);
            } else if is_taken {
                return Err(Refusal::IdentifierTaken.into());
            }
            let mut change = self.change().await?;
            let mut account = change.new_account(UserId(Uuid::new_v4()))?;
            self.idempotency.keep(self.log(), &mut change, account.id())?;
            let registered = account::register(
                UserRegistered { demo, ..UserRegistered::default() },
                names.clone(),
                Some(password.hash.clone()),
            );
            for fact in
                [registered.because(reason.clone())].into_iter().chain(password.breach.fact())
            {
                change.record(&mut account, fact)?;
            }
            change.commit().await?;
            Ok(account)
        })
        .await
    }

    pub async fn administer(
        &self,
        user: UserId,
        action: AdminAction,
        reason: Option<&str>,
    ) -> Result<Stream<Account>, Failure> {
        until_committed(|| async {
            let mut account = self.log().load_user(user).await?.ok_or(Refusal::NotFound("user"))?;
            let fact = administration::decide(account.state(), action, reason)?;
            let mut change = self.change().await?;
            change.record(&mut account, fact)?;
            change.commit().await?;
            Ok(account)
        })
        .await
    }

    pub(crate) async fn is_taken(&self, names: &Names) -> Result<bool, Failure> {
        for name in names.iter().collect::<Vec<_>>() {
            if self.log().is_registered(name).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
