//! Tokens that stand in for a captcha at one user's logins: the bypass token and the API secret.

use gatebook_credentials::{
    bypass::{self},
    token,
};
use gatebook_domain::{account::Account, event::CaptchaPass};
use gatebook_store::Stream;
use serde_json::Value;

use crate::{Call, sign_in::verifiers};

/// None if the token is not one of ours. Ours are never sent to a provider, good or bad.
pub(super) fn check_token(
    call: &Call,
    token: &Value,
    account: Option<&Stream<Account>>,
) -> Option<Result<CaptchaPass, &'static str>> {
    let token = token.as_str()?.trim();
    let owner = account.and_then(|account| Some((account.user_id()?, account.state())));
    if token.starts_with(bypass::PREFIX) {
        let fits = owner.is_some_and(|(user, account)| {
            verifiers::bypass_tokens(call, user, account).accepts(token, call.now())
        });
        Some(fits.then_some(CaptchaPass::BypassToken).ok_or("bad_bypass_token"))
    } else if token.starts_with(token::API_SECRET) {
        let held = owner.and_then(|(_, account)| account.api_secret).map(|secret| secret.digest);
        let fits = held == Some(token::digest(&token.into()));
        Some(fits.then_some(CaptchaPass::ApiSecret).ok_or("bad_api_secret"))
    } else {
        None
    }
}
