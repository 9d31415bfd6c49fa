//! What admins do to accounts.

use gatebook_domain::{
    Names, Refusal, Secret, UserId,
    account::{
        self, Account,
        administration::{self, AdminAction},
    },
    event::UserRegistered,
    tenant::permissions::ManageUsers,
};
use gatebook_store::Stream;
use uuid::Uuid;

use crate::{Failure, Permitted, account::new_password, failure::until_committed, sign_in::lookup};

pub struct NewUser<'a> {
    pub names: &'a Names,
    pub secret: &'a Secret,
    /// Only a new account can be marked, so no real user's lockout can be switched off.
    pub demo: bool,
    pub reason: Option<&'a str>,
}

/// Works whether or not people may register by themselves.
pub async fn create(
    call: &Permitted<ManageUsers>,
    user: NewUser<'_>,
) -> Result<Stream<Account>, Failure> {
    let NewUser { names, secret, demo, reason } = user;
    if call.log().tenant().is_system() {
        return Err(Refusal::NotFound("tenant").into());
    }
    let reason = administration::checked_reason(reason)?;
    let password = new_password::check_and_hash(call, secret).await?;
    until_committed(|| async {
        // In this order, since the names and the receipt appear together.
        let is_taken = lookup::is_any_taken(call, names).await?;
        if let Some(made) = call.idempotency.made(call.log()).await? {
            return Ok(call
                .log()
                .load_user(UserId(made))
                .await?
                .ok_or(Refusal::NotFound("user"))?);
        } else if is_taken {
            return Err(Refusal::IdentifierTaken.into());
        }
        let mut change = call.change().await?;
        let mut account = change.new_account(UserId(Uuid::new_v4()))?;
        call.idempotency.keep(call.log(), &mut change, account.id())?;
        let registered = account::register(
            UserRegistered { demo, ..UserRegistered::default() },
            names.clone(),
            Some(password.hash.clone()),
        );
        for fact in [registered.because(reason.clone())].into_iter().chain(password.breach.fact()) {
            change.record(&mut account, fact)?;
        }
        change.commit().await?;
        Ok(account)
    })
    .await
}

pub async fn administer(
    call: &Permitted<ManageUsers>,
    user: UserId,
    action: AdminAction,
    reason: Option<&str>,
) -> Result<Stream<Account>, Failure> {
    until_committed(|| async {
        let mut account = call.log().load_user(user).await?.ok_or(Refusal::NotFound("user"))?;
        let fact = administration::decide(account.state(), action, reason)?;
        let mut change = call.change().await?;
        change.record(&mut account, fact)?;
        change.commit().await?;
        Ok(account)
    })
    .await
}
