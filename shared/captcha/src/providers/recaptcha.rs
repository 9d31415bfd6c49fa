//! reCAPTCHA v2 and v3. In v3, `success` says only that the token is genuine; 1 is human.

use gatebook_domain::settings::ProviderType;
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use super::siteverify;
use crate::{
    Protocol, Question, Token, Verdict,
    question::number,
    verdict::{bad_token, misconfigured, suspect},
};

pub(crate) struct Recaptcha;

impl Protocol for Recaptcha {
    fn url(&self, _: &Question<'_>) -> String {
        "https://www.google.com/recaptcha/api/siteverify".to_owned()
    }

    fn human_score(&self, reply: &Value) -> Option<f64> {
        number(&reply["score"])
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
        if is_over_quota(reply) {
            return Some(Err(misconfigured("over_quota")));
        }
        let verdict = siteverify::verdict(reply, |code| match code {
            "browser-error" => Some(bad_token(code)),
            "invalid-keys" => Some(misconfigured(code)),
            _ => None,
        })?;
        let verdict = verdict
            .and(question.check_host(reply["hostname"].as_str()))
            .and(question.check_action(&reply["action"]));
        let is_v3 = question.provider.kind == ProviderType::RecaptchaV3;
        if !is_v3 && reply["score"].is_null() {
            return Some(verdict);
        }
        let has_action = reply["action"] == question.action.as_str();
        let action = if has_action || !is_v3 { Ok(()) } else { Err(suspect("missing_action")) };
        Some(verdict.and(question.check_human_score(self.human_score(reply))).and(action))
    }
}

/// Over its quota, v3 passes everyone with a fixed score, and says so only in a sentence.
fn is_over_quota(reply: &Value) -> bool {
    let from_google = |(field, _): &(&String, &Value)| {
        !matches!(field.as_str(), "hostname" | "action" | "apk_package_name")
    };
    let mut fields = reply.as_object().into_iter().flatten().filter(from_google);
    fields.any(|(_, value)| value.to_string().to_ascii_lowercase().contains("quota"))
}
