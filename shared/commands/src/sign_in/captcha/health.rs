//! Keeping track of how providers answer, and noticing when one that was down is back.

use futures_util::future::join_all;
use gatebook_captcha::{Providers, Question, Verdict};
use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{
    Seconds, TenantId,
    event::{CaptchaCause, Purpose},
    screening::provider_health::{ProviderHealth, ProviderState},
    settings::Provider,
};
use serde_json::Value;
use uuid::Uuid;

use crate::{Call, Commands, Failure, sign_in::captcha};

const PROBE_INTERVAL: Seconds = 5;

/// The tenant's captcha providers, or the built-in one if none is listed, and its risk providers.
pub async fn provider_states(call: &Call) -> Result<Vec<(&Provider, ProviderHealth)>, Failure> {
    let captcha = &call.settings().captcha;
    let mut states = Vec::new();
    let first = captcha.first_provider();
    let unlisted = captcha.fallback_of(first).filter(|it| !captcha.providers.contains(it));
    let providers: Vec<_> = [first]
        .into_iter()
        .chain(captcha.providers.iter().skip(1))
        .chain(unlisted)
        .chain(&call.settings().risk_assessment.providers)
        .collect();
    for provider in providers {
        let mut health = call.log().provider_health(provider).await?;
        if provider.is_built_in() {
            health.state = ProviderState::Working;
        }
        states.push((provider, health));
    }
    Ok(states)
}

/// The provider that users are sent to now, where this one is configured.
pub async fn in_place_of<'a>(
    call: &'a Call,
    provider: &'a Provider,
) -> Result<&'a Provider, Failure> {
    Ok(stand_in(call, provider).await?.unwrap_or(provider))
}

/// A provider's fallback, while that provider is down.
pub(super) async fn stand_in<'a>(
    call: &'a Call,
    first: &Provider,
) -> Result<Option<&'a Provider>, Failure> {
    let captcha = &call.settings().captcha;
    let Some(fallback) = captcha.fallback_of(first) else { return Ok(None) };
    Ok((call.log().provider_health(first).await?.state == ProviderState::Down).then_some(fallback))
}

pub(crate) async fn ask_provider(
    call: &Call,
    question: &Question<'_>,
    token: &Value,
) -> Result<Verdict<Option<f64>>, Failure> {
    if let Err(error) = Providers::screen(question, token) {
        return Ok(Err(error));
    }
    let verdict = call.commands.providers().verify(question, token).await?;
    let observed = verdict.clone().map(drop);
    update_health(call, question.provider, |health| health.observe(&observed, question.now))
        .await?;
    Ok(verdict)
}

pub(super) async fn update_health(
    call: &Call,
    provider: &Provider,
    update: impl FnOnce(&mut ProviderHealth),
) -> Result<(), Failure> {
    let mut health = call.log().provider_health(provider).await?;
    let before = health.state;
    update(&mut health);
    if health.state != before
        && (before, health.state) != (ProviderState::Unknown, ProviderState::Working)
    {
        let error = health.last_error.as_ref().filter(|_| health.state != ProviderState::Working);
        tracing::warn!(
            tenant = call.log().tenant().as_str(),
            alias = provider.alias(),
            state = health.state.as_str(),
            error = error.map(|error| error.detail.as_str()),
            "a captcha provider's state changed"
        );
    }
    // While users are sent to a fallback, no token of theirs can show that the provider is back.
    let waits = health.state == ProviderState::Down && provider.fallback.is_some();
    let probe_at = waits.then(|| call.now() + PROBE_INTERVAL);
    Ok(call.log().save_provider_health(provider, &health, probe_at).await?)
}

/// Tries the providers that are down and have a fallback. One node does each.
pub(crate) async fn probe_providers(commands: &Commands) -> Result<(), Failure> {
    let due = commands.store().claim_probes(commands.now(), PROBE_INTERVAL).await?;
    join_all(due.into_iter().map(|(tenant, id)| probe(commands, tenant, id)))
        .await
        .into_iter()
        .collect()
}

async fn probe(commands: &Commands, tenant: TenantId, id: Uuid) -> Result<(), Failure> {
    let Some(tenant) = commands.tenant(&tenant, Freshness::Recent).await? else { return Ok(()) };
    let call = commands.call(tenant, system_origin());
    let mut providers = call.settings().captcha.providers.iter();
    let Some(provider) = providers.find(|it| call.log().provider_id(it) == id) else {
        return Ok(());
    };
    let question = captcha::question(&call, provider, Purpose::Login);
    let verdict = commands.providers().probe(&question).await?;
    update_health(&call, provider, |health| match &verdict {
        Err(error) if error.cause != CaptchaCause::BadToken => {
            health.observe(&verdict, question.now)
        }
        _ => health.enter(ProviderState::Working, question.now),
    })
    .await
}
