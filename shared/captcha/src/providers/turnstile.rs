//! Cloudflare Turnstile.

use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use super::siteverify;
use crate::{
    Protocol, Question, Token, Verdict,
    verdict::{down, misconfigured, require},
};

const MAX_TOKEN_CHARACTERS: usize = 2048;

pub(crate) struct Turnstile;

impl Protocol for Turnstile {
    fn url(&self, _: &Question<'_>) -> String {
        "https://challenges.cloudflare.com/turnstile/v0/siteverify".to_owned()
    }

    fn screen(&self, _: &Question<'_>, token: &Token) -> Verdict {
        require(token.value(0).len() <= MAX_TOKEN_CHARACTERS, "too_long")
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        http.post(url).form(&siteverify::form(question, token))
    }

    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        let verdict = siteverify::verdict(reply, |code| match code {
            "invalid-widget-id" | "invalid-parsed-secret" => Some(misconfigured(code)),
            "internal-error" => Some(down(code)),
            _ => None,
        })?;
        Some(
            verdict
                .and(question.check_host(reply["hostname"].as_str()))
                .and(question.check_action(&reply["action"])),
        )
    }
}
