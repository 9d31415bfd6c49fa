//! The challenges that some widgets start from.

use gatebook_captcha::altcha::Altcha;
use gatebook_domain::{
    Refusal,
    event::Purpose,
    screening::captcha::CaptchaDemand,
    settings::{Provider, ProviderType},
};
use serde_json::Value;

use crate::{
    Call, Failure,
    screening::{RateBucket, RequestSummary},
};

impl Call {
    /// Without an alias, it is the built-in captcha's.
    pub async fn captcha_challenge(
        &self,
        alias: Option<&str>,
        action: Option<Purpose>,
    ) -> Result<Value, Failure> {
        // No automatic block applies: a known device behind one may need a captcha too.
        self.require_not_barred(RequestSummary::default()).await?;
        self.limit_lane(RequestSummary::default(), RateBucket::Challenges).await?;
        let provider = alias.map(|alias| {
            self.settings().captcha.provider(alias).ok_or(Refusal::NotFound("provider"))
        });
        match provider.transpose()?.filter(|provider| !provider.is_built_in()) {
            None => {
                let mut replaced = Vec::new();
                for provider in &self.settings().captcha.providers {
                    if self.stand_in(provider).await?.is_some_and(Provider::is_built_in) {
                        replaced.push(provider.alias());
                    }
                }
                let challenge =
                    self.altcha().challenge(action.map(Purpose::as_str), &replaced, self.now());
                serde_json::to_value(challenge.map_err(Failure::internal)?)
                    .map_err(Failure::internal)
            }
            Some(provider) if provider.kind == ProviderType::GeetestV3 => {
                self.start_geetest(provider, action.unwrap_or(Purpose::Login)).await
            }
            Some(_) => {
                Err(Refusal::invalid("alias", "names a provider whose widget needs no challenge")
                    .into())
            }
        }
    }

    pub(super) fn altcha(&self) -> Altcha<'_> {
        Altcha::new(self.log().tenant(), &self.log().keys().for_purpose("altcha"))
    }

    async fn start_geetest(&self, provider: &Provider, action: Purpose) -> Result<Value, Failure> {
        let question = self.question(provider, action);
        let error = match self.commands.providers().start_geetest(&question).await? {
            // This says nothing about the call that verifies, so the state stays as it is.
            Ok(challenge) => return Ok(challenge),
            Err(error) => error,
        };
        self.update_health(provider, |health| health.observe(&Err(error.clone()), question.now))
            .await?;
        self.note_refusal(None, None, vec![super::failure(provider, action, error).into()]).await?;
        let instead = self
            .stand_in(provider)
            .await?
            .map(|it| CaptchaDemand::new(it, self.log().tenant(), action));
        Err(Refusal::CaptchaUnavailable(instead).into())
    }
}
