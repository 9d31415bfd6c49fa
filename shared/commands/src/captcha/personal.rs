//! Tokens that stand in for a captcha at one user's logins: the bypass token and the API secret.

use gatebook_credentials::{
    bypass::{self, BypassTokens},
    token,
};
use gatebook_domain::{
    Refusal, Secret, Time, UserId,
    account::{self, Account},
    event::{ApiSecretRevoked, CaptchaPass},
};
use gatebook_store::Stream;
use serde_json::Value;

use crate::{Call, Failure, LiveSession};

impl Call {
    /// Replaces any earlier one.
    pub async fn create_api_secret(&self, live: &LiveSession) -> Result<(Secret, Time), Failure> {
        let secret = token::new_api_secret();
        let digest = token::digest(&secret);
        let created = self.change_own_account(live, |live, now| {
            live.require_recent(self, now).map(|()| account::create_api_secret(digest))
        });
        Ok((secret, created.await?))
    }

    pub async fn revoke_api_secret(&self, live: &LiveSession) -> Result<(), Failure> {
        self.revoke_own(live, |live, _| {
            let held = live.account.state().api_secret;
            held.map(|_| ApiSecretRevoked {}.into()).ok_or(Refusal::NotFound("API secret"))
        })
        .await
    }

    pub(crate) fn bypass_tokens(&self, user: UserId, account: &Account) -> BypassTokens {
        BypassTokens::of(user, account, &self.log().keys().for_purpose("captcha bypass"))
    }

    /// None if the token is not one of ours. Ours are never sent to a provider, good or bad.
    pub(super) fn check_personal_token(
        &self,
        token: &Value,
        account: Option<&Stream<Account>>,
    ) -> Option<Result<CaptchaPass, &'static str>> {
        let token = token.as_str()?.trim();
        let owner = account.and_then(|account| Some((account.user_id()?, account.state())));
        if token.starts_with(bypass::PREFIX) {
            let fits = owner.is_some_and(|(user, account)| {
                self.bypass_tokens(user, account).accepts(token, self.now())
            });
            Some(fits.then_some(CaptchaPass::BypassToken).ok_or("bad_bypass_token"))
        } else if token.starts_with(token::API_SECRET) {
            let held =
                owner.and_then(|(_, account)| account.api_secret).map(|secret| secret.digest);
            let fits = held == Some(token::digest(&token.into()));
            Some(fits.then_some(CaptchaPass::ApiSecret).ok_or("bad_api_secret"))
        } else {
            None
        }
    }
}
