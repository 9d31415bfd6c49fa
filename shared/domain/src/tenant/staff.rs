//! Who may use a tenant's console.
//!
//! A grant is to a person with a second factor. Whoever can reset that factor could otherwise
//! take the person's place, so a reset suspends the grant until an operator gives it again.

use serde::{Deserialize, Serialize};

use crate::{
    Refusal, Role, TenantId, Time, UserId,
    account::{Account, session::SessionToken},
    event::{Event, Fact, Method, StaffGranted, StaffRevoked},
};

const MAX_GRANTS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grants(pub Vec<(StaffGranted, Time)>);

/// How much of an account may belong to whoever held one of its bearer tokens. Each step rests on the
/// one before: a passkey signs in by itself, a sign-in can change the address, and the address resets the password.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum TokenReach {
    #[default]
    Nothing,
    Passkey,
    Address,
    Password,
}

impl TokenReach {
    #[must_use]
    pub(crate) fn after(self, event: &Event) -> Self {
        match (self, event) {
            (Self::Nothing, Event::PasskeyAdded(data)) if data.by_bearer_token => Self::Passkey,
            (Self::Nothing, Event::EmailChanged(data)) if data.by_bearer_token => Self::Address,
            (Self::Passkey, Event::EmailChanged(_)) => Self::Address,
            (Self::Passkey, Event::MfaReset(_)) => Self::Nothing,
            (Self::Passkey, Event::AccountRecovered(data)) if data.without_mail => Self::Password,
            (Self::Address, Event::AccountRecovered(_)) => Self::Password,
            _ => self,
        }
    }
}

/// A token can have added a way into the account before it was granted a role. The sign-in must then
/// show something that the token's holder lacks.
pub fn require_fit_for_console(account: &Account, sign_in: &SessionToken) -> Result<(), Refusal> {
    let why_not = match account.token_reach {
        _ if sign_in.aal < 2 => {
            "The console needs a second factor. Add one to your account, then sign in again."
        }
        TokenReach::Password => {
            "This account was recovered with a passkey or an address that was set through the API, so it cannot open the console. Ask for a new account."
        }
        TokenReach::Passkey | TokenReach::Address
            if !sign_in.methods.contains(&Method::Password) =>
        {
            "A passkey or the address of this account was set through the API, so the console needs your password too. Sign in with it."
        }
        _ => return Ok(()),
    };
    Err(Refusal::Forbidden(why_not))
}

impl StaffGranted {
    pub fn is_suspended(&self, account: &Account) -> bool {
        self.mfa_resets != account.mfa_resets
    }
}

impl Grants {
    pub fn of(&self, staff_tenant: &TenantId, user: UserId) -> Option<&StaffGranted> {
        self.0
            .iter()
            .map(|(grant, _)| grant)
            .find(|it| it.staff_id == user && it.staff_tenant == *staff_tenant)
    }

    pub fn grant(
        &self,
        (staff_tenant, staff_id, account): (&TenantId, UserId, &Account),
        role: Role,
    ) -> Result<Fact, Refusal> {
        if !role.is_for_staff() {
            return Err(Refusal::invalid("role", "must be `admin` or `auditor`"));
        }
        if !account.has_second_factor() {
            return Err(Refusal::Forbidden(
                "This person must enrol a second factor first, on their account page.",
            ));
        }
        if self.0.len() >= MAX_GRANTS && self.of(staff_tenant, staff_id).is_none() {
            return Err(Refusal::Forbidden("A tenant can have 1000 staff. Revoke a grant first."));
        }
        Ok(StaffGranted {
            staff_tenant: staff_tenant.clone(),
            staff_id,
            role,
            mfa_resets: account.mfa_resets,
        }
        .into())
    }

    pub fn revoke(&self, staff_id: UserId) -> Result<Fact, Refusal> {
        let is_held = self.0.iter().any(|(grant, _)| grant.staff_id == staff_id);
        is_held.then(|| StaffRevoked { staff_id }.into()).ok_or(Refusal::NotFound("grant"))
    }

    pub(crate) fn apply(&mut self, event: &Event, time: Time) {
        if let Event::StaffGranted(StaffGranted { staff_id, .. })
        | Event::StaffRevoked(StaffRevoked { staff_id }) = event
        {
            self.0.retain(|(grant, _)| grant.staff_id != *staff_id);
        }
        if let Event::StaffGranted(grant) = event {
            self.0.push((grant.clone(), time));
        }
    }
}
