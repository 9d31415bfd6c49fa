//! The challenges that some widgets start from.

use gatebook_domain::{
    Refusal,
    event::Purpose,
    screening::captcha::CaptchaDemand,
    settings::{Provider, ProviderType},
};
use serde_json::Value;

use crate::{
    Call, Failure,
    sign_in::{
        captcha::{self, health},
        screening::{RateBucket, RequestSummary, address_checks, refusals},
        verifiers,
    },
};

/// A challenge of the provider with this alias, or else of the built-in captcha.
pub async fn issue(
    call: &Call,
    alias: Option<&str>,
    action: Option<Purpose>,
) -> Result<Value, Failure> {
    // No automatic block applies: a known device behind one may need a captcha too.
    address_checks::admit(call, RequestSummary::default(), RateBucket::Challenges).await?;
    let provider = alias
        .map(|alias| call.settings().captcha.provider(alias).ok_or(Refusal::NotFound("provider")));
    match provider.transpose()?.filter(|provider| !provider.is_built_in()) {
        None => {
            let mut replaced = Vec::new();
            for provider in &call.settings().captcha.providers {
                if health::stand_in(call, provider).await?.is_some_and(Provider::is_built_in) {
                    replaced.push(provider.alias());
                }
            }
            let challenge = verifiers::altcha(call).challenge(
                action.map(Purpose::as_str),
                &replaced,
                call.now(),
            );
            serde_json::to_value(challenge.map_err(Failure::internal)?).map_err(Failure::internal)
        }
        Some(provider) if provider.kind == ProviderType::GeetestV3 => {
            start_geetest(call, provider, action.unwrap_or(Purpose::Login)).await
        }
        Some(_) => {
            Err(Refusal::invalid("alias", "names a provider whose widget needs no challenge")
                .into())
        }
    }
}

async fn start_geetest(
    call: &Call,
    provider: &Provider,
    action: Purpose,
) -> Result<Value, Failure> {
    let question = captcha::question(call, provider, action);
    let error = match call.commands.providers().start_geetest(&question).await? {
        // This says nothing about the call that verifies, so the state stays as it is.
        Ok(challenge) => return Ok(challenge),
        Err(error) => error,
    };
    health::update_health(call, provider, |health| {
        health.observe(&Err(error.clone()), question.now)
    })
    .await?;
    refusals::commit(call, None, None, vec![super::failure(provider, action, error).into()])
        .await?;
    let instead = health::stand_in(call, provider)
        .await?
        .map(|it| CaptchaDemand::new(it, call.log().tenant(), action));
    Err(Refusal::CaptchaUnavailable(instead).into())
}
