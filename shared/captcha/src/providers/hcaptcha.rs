//! hCaptcha. Its Enterprise score is a risk: 1 is a bot, even beside `success: true`.

use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use super::siteverify;
use crate::{
    Protocol, Question, Token, Verdict,
    question::number,
    verdict::{bad_token, misconfigured, require},
};

pub(crate) struct Hcaptcha;

impl Protocol for Hcaptcha {
    fn url(&self, _: &Question<'_>) -> String {
        "https://api.hcaptcha.com/siteverify".to_owned()
    }

    /// With a real secret, the public test token would get an error that blames the settings.
    fn screen(&self, question: &Question<'_>, token: &Token) -> Verdict {
        let is_test_token = token.value(0).contains("0000000-aaaa-bbbb-cccc-");
        require(!is_test_token || question.provider.has_public_test_secret(), "public_test_token")
    }

    fn human_score(&self, reply: &Value) -> Option<f64> {
        number(&reply["score"]).map(|risk| 1.0 - risk)
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        let mut form = siteverify::form(question, token);
        form.push(("sitekey", question.site_key().to_owned()));
        http.post(url).form(&form)
    }

    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        let verdict = siteverify::verdict(reply, |code| match code {
            "expired-input-response"
            | "already-seen-response"
            | "invalid-or-already-seen-response" => Some(bad_token(code)),
            "sitekey-secret-mismatch"
            | "invalid-sitekey"
            | "missing-remoteip"
            | "invalid-remoteip"
            | "not-using-dummy-passcode"
            | "not-using-dummy-secret" => Some(misconfigured(code)),
            _ => None,
        })?;
        Some(
            verdict
                .and(question.check_host(reply["hostname"].as_str()))
                .and(question.check_risk_score(&reply["score"], 1.0)),
        )
    }
}
