//! What an admin can do to an account.

use crate::{
    Refusal,
    account::Account,
    event::{Fact, MfaReset, UserDisabled, UserEnabled, UserErased, UserUnlocked},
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

/// `reference` is kept in the clear for good, so its form leaves no room for an address or a sentence.
pub fn erase(
    account: &Account,
    reason: Option<&str>,
    reference: Option<&str>,
) -> Result<Fact, Refusal> {
    let reason = checked_reason(reason)?;
    let reference = reference.map(str::trim).filter(|it| !it.is_empty());
    if let Some(reference) = reference {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_/#".contains(c);
        if reference.len() > 64 || !reference.chars().all(is_plain) {
            return Err(Refusal::invalid(
                "reference",
                "must be up to 64 letters, digits and `-_/#`",
            ));
        }
        if account.names.iter().any(|name| name.as_str().eq_ignore_ascii_case(reference)) {
            return Err(Refusal::invalid("reference", "must not be the user's name"));
        }
    }
    Ok(Fact::from(UserErased { reference: reference.map(str::to_owned) }).because(reason))
}
