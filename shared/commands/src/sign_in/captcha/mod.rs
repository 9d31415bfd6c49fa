//! Checking the token that a request brings, when a captcha is required.
//!
//! Callers hold no lock, hashing slot or connection meanwhile, so a slow provider delays no one else.

pub mod challenge;
pub mod health;
mod personal;

use gatebook_captcha::{Question, Verdict, altcha};
use gatebook_domain::{
    Refusal,
    account::Account,
    event::{CaptchaCause, CaptchaFailed, CaptchaPass, Fact, Purpose, RefusalCause},
    screening::{RecordedRefusal, captcha::CaptchaDemand, provider_health::CaptchaError},
    settings::Provider,
    sign_in::flow::Guard,
};
use gatebook_store::Stream;
use serde_json::Value;

use crate::{
    Call, Failure,
    sign_in::{screening::refusals, verifiers},
};

/// A request that must pass a captcha.
#[derive(Clone, Copy)]
pub(crate) struct CaptchaRequest<'a> {
    pub(crate) token: Option<&'a Value>,
    pub(crate) flow: Purpose,
    pub(crate) guard: Guard<'a>,
    /// The account that it wants to sign in to.
    pub(crate) account: Option<&'a Stream<Account>>,
}

enum CheckResult<'a> {
    Pass(CaptchaPass),
    Ask(&'a Provider),
    Fail(&'a Provider),
    Unavailable,
}

/// One check, with the failures that it has met so far.
struct Check<'a> {
    call: &'a Call,
    flow: Purpose,
    fail_open: bool,
    failures: Vec<CaptchaFailed>,
}

/// Spends the token if it is good.
pub(crate) async fn check(
    call: &Call,
    request: CaptchaRequest<'_>,
) -> Result<Result<CaptchaPass, RecordedRefusal>, Failure> {
    let mut check = Check {
        call,
        flow: request.flow,
        fail_open: request.guard.fail_open,
        failures: Vec::new(),
    };
    let result = check.decide(request).await?;
    let failed_open = matches!(result, CheckResult::Pass(CaptchaPass::FailedOpen));
    let failures = check.failures.into_iter().map(|it| CaptchaFailed { failed_open, ..it }.into());
    let failures: Vec<Fact> = failures.collect();
    let demand = |provider| CaptchaDemand::new(provider, call.log().tenant(), request.flow);
    let refused = match result {
        CheckResult::Pass(pass) => {
            if !failures.is_empty() {
                refusals::commit(call, request.account, None, failures).await?;
            }
            return Ok(Ok(pass));
        }
        CheckResult::Ask(provider) => RecordedRefusal::new(
            RefusalCause::CaptchaRequired,
            Refusal::CaptchaRequired(demand(provider)),
        ),
        CheckResult::Fail(provider) => RecordedRefusal::new(
            RefusalCause::CaptchaFailed,
            Refusal::CaptchaFailed(demand(provider)),
        ),
        CheckResult::Unavailable => RecordedRefusal::captcha_unavailable(),
    };
    Ok(Err(RecordedRefusal { details: failures, ..refused }))
}

pub(crate) fn question<'a>(
    call: &'a Call,
    provider: &'a Provider,
    action: Purpose,
) -> Question<'a> {
    Question {
        tenant: call.log().tenant(),
        provider,
        action,
        any_score: false,
        client: &call.origin.client,
        now: call.now(),
    }
}

impl<'a> Check<'a> {
    async fn decide(&mut self, request: CaptchaRequest<'a>) -> Result<CheckResult<'a>, Failure> {
        let call = self.call;
        let first = request.guard.provider;
        let stand_in = health::stand_in(call, first).await?;
        let shown = stand_in.unwrap_or(first);
        // A form posts an empty field for a widget that was not touched.
        let Some(token) = request.token.filter(|token| token.as_str() != Some("")) else {
            return Ok(CheckResult::Ask(shown));
        };
        match personal::check_token(
            call,
            token,
            request.account.filter(|_| self.flow == Purpose::Login),
        ) {
            Some(Ok(pass)) => return Ok(CheckResult::Pass(pass)),
            Some(Err(detail)) => return Ok(self.conclude(shown, Err(bad_token(detail)))),
            None => {}
        }
        match call.settings().captcha.fallback_of(first) {
            Some(fallback) => self.with_fallback(first, fallback, stand_in.is_some(), token).await,
            None => self.ask(first, token).await,
        }
    }

    /// The fallback is believed only while the first provider is down: it may be the weaker one.
    async fn with_fallback(
        &mut self,
        first: &'a Provider,
        fallback: &'a Provider,
        is_down: bool,
        token: &Value,
    ) -> Result<CheckResult<'a>, Failure> {
        let mut second = None;
        if fallback.is_built_in() {
            let began_in_outage = || {
                verifiers::altcha(self.call)
                    .verify(token, self.flow.as_str(), self.call.now())
                    .is_ok_and(|it| it.stands_in_for.iter().any(|alias| alias == first.alias()))
            };
            if is_down && altcha::is_solution(token) || began_in_outage() {
                return self.ask(fallback, token).await;
            }
        } else if is_down {
            match self.verify(fallback, token).await? {
                Ok(()) => return Ok(CheckResult::Pass(CaptchaPass::Solved)),
                Err(error) => second = Some(error),
            }
        }

        let outage = match self.verify(first, token).await? {
            Err(error) if error.cause == CaptchaCause::ProviderDown => error,
            // Refused for its form, which says nothing about whether the provider is back.
            Err(error) if is_down && health::stand_in(self.call, first).await?.is_some() => {
                return Ok(self.refuse(
                    fallback,
                    second.filter(|it| it.cause == CaptchaCause::BadToken).unwrap_or(error),
                ));
            }
            verdict => return Ok(self.conclude(first, verdict)),
        };
        self.record(first, outage);
        match second {
            Some(error) => Ok(self.conclude(fallback, Err(error))),
            None if fallback.is_built_in() && altcha::is_solution(token) => {
                self.ask(fallback, token).await
            }
            None => Ok(CheckResult::Ask(fallback)),
        }
    }

    async fn ask(
        &mut self,
        provider: &'a Provider,
        token: &Value,
    ) -> Result<CheckResult<'a>, Failure> {
        let verdict = self.verify(provider, token).await?;
        Ok(self.conclude(provider, verdict))
    }

    async fn verify(&self, provider: &Provider, token: &Value) -> Result<Verdict, Failure> {
        let call = self.call;
        if !provider.is_built_in() {
            return Ok(health::ask_provider(call, &question(call, provider, self.flow), token)
                .await?
                .map(drop));
        }
        Ok(match verifiers::altcha(call).verify(token, self.flow.as_str(), call.now()) {
            Ok(solved) if call.log().spend_token(solved.nonce, solved.expires_at).await? => Ok(()),
            Ok(_) => Err(bad_token("already_used")),
            Err(detail) => Err(bad_token(detail)),
        })
    }

    /// The only place that fails open.
    fn conclude(&mut self, provider: &'a Provider, verdict: Verdict) -> CheckResult<'a> {
        match verdict {
            Ok(()) => CheckResult::Pass(CaptchaPass::Solved),
            Err(error) if error.cause == CaptchaCause::ProviderDown && self.fail_open => {
                self.record(provider, error);
                CheckResult::Pass(CaptchaPass::FailedOpen)
            }
            Err(error) => self.refuse(provider, error),
        }
    }

    fn refuse(&mut self, provider: &'a Provider, error: CaptchaError) -> CheckResult<'a> {
        let is_bad_token = error.cause == CaptchaCause::BadToken;
        self.record(provider, error);
        if is_bad_token { CheckResult::Fail(provider) } else { CheckResult::Unavailable }
    }

    fn record(&mut self, provider: &Provider, error: CaptchaError) {
        self.failures.push(failure(provider, self.flow, error));
    }
}

fn failure(
    provider: &Provider,
    flow: Purpose,
    CaptchaError { cause, detail, .. }: CaptchaError,
) -> CaptchaFailed {
    CaptchaFailed {
        flow,
        provider: provider.kind,
        alias: provider.alias().to_owned(),
        cause,
        detail,
        failed_open: false,
    }
}

fn bad_token(detail: &str) -> CaptchaError {
    CaptchaError { cause: CaptchaCause::BadToken, detail: detail.to_owned(), suspect: false }
}
