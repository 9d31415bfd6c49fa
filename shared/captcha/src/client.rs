//! Calls to providers, within limits of time, size and number.

use std::{collections::HashMap, error::Error, io};

use gatebook_domain::{TenantId, event::CaptchaCause, screening::provider_health::CaptchaError};
use nix::errno::Errno;
use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder, StatusCode};
use serde_json::Value;
use url::Url;

use crate::{
    Protocol, Question, Verdict, protocol,
    providers::geetest_v3,
    question::Token,
    verdict::{NO_CODE, UNKNOWN_CODE, down, misconfigured, suspect},
};

const USUAL_TOKEN_BYTES: usize = 2048;
const CONNECTION_LOST: &str = "connection_lost";
const MAX_REPLY_BYTES: usize = 256 * 1024;
/// For each provider of each tenant, so that one that hangs uses up nothing of the others'.
const MAX_OPEN_CALLS: usize = 256;

/// The outside providers, as one node reaches them.
#[derive(Default)]
pub struct Providers {
    allow_test_keys: bool,
    open_calls: Mutex<HashMap<(TenantId, String), usize>>,
}

/// This node is short of sockets. A flood can cause that, so it says nothing about the provider.
#[derive(Debug, thiserror::Error)]
#[error("too many calls to a captcha provider are open")]
pub struct Busy;

struct OpenCall<'a> {
    providers: &'a Providers,
    key: (TenantId, String),
}

impl Providers {
    pub fn new(allow_test_keys: bool) -> Self {
        Self { allow_test_keys, ..Self::default() }
    }

    pub fn allows_test_keys(&self) -> bool {
        self.allow_test_keys
    }

    /// Why a token can be refused without a call, if it can.
    pub fn screen(question: &Question<'_>, token: &Value) -> Verdict {
        let protocol = outside(question)?;
        protocol.screen(question, &Token::read(token, protocol.token_fields())?)
    }

    /// A pass comes with its score, if it has one. It never asks twice: the first call may have spent the token.
    pub async fn verify(
        &self,
        question: &Question<'_>,
        token: &Value,
    ) -> Result<Verdict<Option<f64>>, Busy> {
        let read = Self::screen(question, token)
            .and_then(|()| Token::read(token, outside(question)?.token_fields()));
        let token = match read {
            Ok(token) => token,
            Err(error) => return Ok(Err(error)),
        };
        let verdict = self.ask(question, &token).await?;
        // A firewall on the way may drop a request for its size or its content, which the caller chose.
        let is_long =
            token.secrets().iter().map(|it| it.expose().len()).sum::<usize>() > USUAL_TOKEN_BYTES;
        let is_down = |error: &CaptchaError| error.cause == CaptchaCause::ProviderDown;
        if verdict
            .as_ref()
            .is_err_and(|error| is_down(error) && (is_long || error.detail == CONNECTION_LOST))
            && !self.probe(question).await?.is_err_and(|error| is_down(&error))
        {
            return Ok(Err(suspect("not_delivered")));
        }
        Ok(verdict)
    }

    /// Asks about a made-up token, to see whether the provider answers.
    pub async fn probe(&self, question: &Question<'_>) -> Result<Verdict, Busy> {
        let fields = protocol(question.provider.kind).map_or(&[][..], Protocol::token_fields);
        Ok(self.ask(question, &Token::for_probe(fields)).await?.map(drop))
    }

    /// What GeeTest v3's widget needs before it can start.
    pub async fn start_geetest(
        &self,
        question: &Question<'_>,
    ) -> Result<Result<Value, CaptchaError>, Busy> {
        let request = |http: &Client, url| geetest_v3::start_request(http, &url, question);
        self.call(question, request, |reply| geetest_v3::read_start(reply, question)).await
    }

    async fn ask(
        &self,
        question: &Question<'_>,
        token: &Token,
    ) -> Result<Verdict<Option<f64>>, Busy> {
        let protocol = match outside(question) {
            Ok(protocol) => protocol,
            Err(error) => return Ok(Err(error)),
        };
        let request = |http: &Client, url| protocol.request(http, url, question, token);
        let verdict = self
            .call(question, request, |reply| {
                Some(protocol.read(reply, question)?.map(|()| protocol.human_score(reply)))
            })
            .await?;
        Ok(verdict.map_err(|mut error| {
            let mut secrets =
                question.provider.secrets().chain(token.secrets()).map(|it| it.expose());
            if secrets.any(|secret| secret.len() >= 8 && error.detail.contains(secret)) {
                UNKNOWN_CODE.clone_into(&mut error.detail);
            }
            error
        }))
    }

    async fn call<T>(
        &self,
        question: &Question<'_>,
        request: impl FnOnce(&Client, Url) -> RequestBuilder,
        read: impl FnOnce(&Value) -> Option<Result<T, CaptchaError>>,
    ) -> Result<Result<T, CaptchaError>, Busy> {
        let _open = self.open_call(question)?;
        let request = match self.route(question) {
            Ok((http, url)) => request(http, url),
            Err(error) => return Ok(Err(error)),
        };
        let mut response = match request.send().await {
            Ok(response) => response,
            Err(error) => return unreached(&error).map(Err),
        };
        let status = response.status();
        let mut body = Vec::new();
        while body.len() <= MAX_REPLY_BYTES {
            match response.chunk().await {
                Ok(Some(chunk)) => body.extend_from_slice(&chunk),
                Ok(None) => break,
                Err(error) if status.is_success() => return unreached(&error).map(Err),
                Err(_) => break,
            }
        }
        Ok(conclude(status, &body, read))
    }

    fn route(&self, question: &Question<'_>) -> Result<(&Client, Url), CaptchaError> {
        if question.provider.has_public_test_secret() && !self.allow_test_keys {
            return Err(misconfigured("public_test_key"));
        }
        let url = question.provider.verify_url.clone().unwrap_or(outside(question)?.url(question));
        let url = Url::parse(&url).map_err(|_| misconfigured("bad_url"))?;
        Ok((
            gatebook_outbound::client_for(&url)
                .ok_or_else(|| misconfigured("no_root_certificates"))?,
            url,
        ))
    }

    fn open_call(&self, question: &Question<'_>) -> Result<OpenCall<'_>, Busy> {
        let key = (question.tenant.clone(), question.provider.alias().to_owned());
        let mut all = self.open_calls.lock();
        let open = all.entry(key.clone()).or_default();
        if *open >= MAX_OPEN_CALLS {
            return Err(Busy);
        }
        *open += 1;
        Ok(OpenCall { providers: self, key })
    }
}

impl Drop for OpenCall<'_> {
    fn drop(&mut self) {
        let mut all = self.providers.open_calls.lock();
        match all.get_mut(&self.key) {
            Some(open) if *open > 1 => *open -= 1,
            _ => drop(all.remove(&self.key)),
        }
    }
}

fn outside(question: &Question<'_>) -> Result<&'static dyn Protocol, CaptchaError> {
    protocol(question.provider.kind).ok_or_else(|| misconfigured("not_an_outside_provider"))
}

/// The error's own text is not kept: it can hold the URL.
fn unreached(error: &reqwest::Error) -> Result<CaptchaError, Busy> {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let mut numbers = causes.filter_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    let is_shortage = |number| {
        matches!(
            Errno::from_raw(number),
            Errno::EMFILE | Errno::ENFILE | Errno::ENOBUFS | Errno::ENOMEM
        )
    };
    // A name that cannot be looked up for want of a socket gives no number, hence the trial.
    let no_socket = || {
        std::net::UdpSocket::bind("127.0.0.1:0")
            .is_err_and(|it| it.raw_os_error().is_some_and(is_shortage))
    };
    match error {
        _ if numbers.any(is_shortage) || error.is_connect() && no_socket() => Err(Busy),
        _ if error.is_builder() => Ok(misconfigured("bad_request")),
        _ if error.is_timeout() => Ok(down("timeout")),
        _ if error.is_connect() => Ok(down("no_connection")),
        _ => Ok(down(CONNECTION_LOST)),
    }
}

/// Goes by the body first and the status second, but only a 2xx can pass, and a 4xx is no outage.
fn conclude<T>(
    status: StatusCode,
    body: &[u8],
    read: impl FnOnce(&Value) -> Option<Result<T, CaptchaError>>,
) -> Result<T, CaptchaError> {
    let text = String::from_utf8_lossy(body);
    let text = text.trim_start_matches('\u{feff}').trim();
    let verdict = match serde_json::from_str(text) {
        Ok(reply) => read(&reply),
        // Replies repeat text that the caller chose, which may be what the parser stumbled on.
        Err(error)
            if status.is_success()
                && text.starts_with('{')
                && (!error.is_eof() || body.len() > MAX_REPLY_BYTES) =>
        {
            Some(Err(suspect("malformed_reply")))
        }
        Err(_) => None,
    };
    match verdict {
        Some(verdict) if status.is_success() => verdict,
        Some(Err(error))
            if error.cause != CaptchaCause::ProviderDown
                && !(status.is_server_error() && error.detail == NO_CODE) =>
        {
            Err(error)
        }
        _ if status.is_success() => Err(down("no_verdict")),
        _ if status.is_server_error() => Err(down(format!("http_{}", status.as_u16()))),
        _ => Err(misconfigured(format!("http_{}", status.as_u16()))),
    }
}
