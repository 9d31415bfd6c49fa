//! What an admin can do to an account.

use crate::{
    Refusal,
    account::Account,
    event::{Fact, MfaReset, UserDisabled, UserEnabled, UserUnlocked},
    input::{Fault, free_text},
};

const MAX_REASON_CHARACTERS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AdminAction {
    Unlock,
    Disable,
    Enable,
    ResetMfa,
}

pub fn checked_reason(reason: Option<&str>) -> Result<Option<String>, Fault> {
    reason.map(|reason| free_text("reason", reason, MAX_REASON_CHARACTERS)).transpose()
}

/// An action is recorded even if it changes nothing: the admin did take it.
pub fn decide(
    account: &Account,
    action: AdminAction,
    reason: Option<&str>,
) -> Result<Fact, Refusal> {
    let reason = checked_reason(reason)?;
    if !account.exists() {
        return Err(Refusal::NotFound("user"));
    }
    let fact = match action {
        AdminAction::Unlock => Fact::from(UserUnlocked {}),
        AdminAction::Disable => Fact::from(UserDisabled {}),
        AdminAction::Enable => Fact::from(UserEnabled {}),
        AdminAction::ResetMfa if reason.is_none() => {
            return Err(Refusal::invalid("reason", "is required to reset second factors"));
        }
        AdminAction::ResetMfa if account.needs_passkey() => {
            return Err(Refusal::Forbidden(
                "This account has no password or address to come back by. Disable it instead.",
            ));
        }
        AdminAction::ResetMfa => Fact::from(MfaReset {}),
    };
    Ok(fact.because(reason))
}
