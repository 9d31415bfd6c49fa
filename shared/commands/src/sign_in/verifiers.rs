//! What makes and checks each kind of code or token, under the tenant's keys and settings.

use gatebook_captcha::altcha::Altcha;
use gatebook_credentials::{
    backup_code::BackupCodes, bypass::BypassTokens, mailed_code, passkey::RelyingParty,
};
use gatebook_domain::{Digest, Refusal, UserId, account::Account};

use crate::Call;

const NO_PASSKEYS: Refusal =
    Refusal::Forbidden("Passkeys are not set up. An admin must list `passkeys.origins`.");

pub(crate) fn backup_codes(call: &Call, user: UserId) -> BackupCodes {
    BackupCodes::of(user, &call.log().keys().for_purpose("backup codes"))
}

pub(crate) fn code_digest(call: &Call, code: &str) -> Digest {
    mailed_code::digest(code, &call.log().keys().for_purpose("mailed codes"))
}

pub(crate) fn bypass_tokens(call: &Call, user: UserId, account: &Account) -> BypassTokens {
    BypassTokens::of(user, account, &call.log().keys().for_purpose("captcha bypass"))
}

pub(crate) fn altcha(call: &Call) -> Altcha<'_> {
    Altcha::new(call.log().tenant(), &call.log().keys().for_purpose("altcha"))
}

pub(crate) fn relying_party(call: &Call) -> Result<RelyingParty, Refusal> {
    let settings = call.settings();
    let public_url = call.commands.0.adapters.public_url.as_deref();
    RelyingParty::new(&settings.passkeys, public_url, &settings.mfa.issuer).ok_or(NO_PASSKEYS)
}
