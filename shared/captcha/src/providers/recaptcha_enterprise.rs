//! reCAPTCHA Enterprise, by `createAssessment` with an API key. 1 is human.

use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use url::Url;

use crate::{
    Protocol, Question, Token, Verdict,
    question::number,
    verdict::{bad_token, quoted, require, suspect},
};

pub(crate) struct RecaptchaEnterprise;

impl Protocol for RecaptchaEnterprise {
    fn url(&self, question: &Question<'_>) -> String {
        let project = question.provider.project_id.as_deref().unwrap_or_default();
        format!("https://recaptchaenterprise.googleapis.com/v1/projects/{project}/assessments")
    }

    fn human_score(&self, reply: &Value) -> Option<f64> {
        number(&reply["riskAnalysis"]["score"]).or(Some(0.0))
    }

    /// The key goes in a header, which keeps it out of any proxy's log of URLs.
    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        let mut event = json!({"token": token.value(0), "siteKey": question.site_key(), "expectedAction": question.action});
        if let Some(ip) = question.client.ip {
            event["userIpAddress"] = json!(ip);
        }
        if let Some(agent) = &question.client.user_agent {
            event["userAgent"] = json!(agent);
        }
        http.post(url)
            .header("x-goog-api-key", question.secret_key())
            .json(&json!({"event": event}))
    }

    /// Google leaves out a field that is false or zero.
    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        ["tokenProperties", "riskAnalysis", "name", "event"]
            .iter()
            .find_map(|field| reply.get(field))?;
        let (token, risk) = (&reply["tokenProperties"], &reply["riskAnalysis"]);
        if token["valid"] != true {
            return Some(Err(match token["invalidReason"].as_str().unwrap_or("invalid") {
                reason @ ("KEY_MISMATCH" | "DOMAIN_MISMATCH") => suspect(reason),
                reason => bad_token(quoted(reason)),
            }));
        }
        Some(
            question
                .check_host(token["hostname"].as_str())
                .and(question.check_action(&token["action"]))
                .and(require(risk["challenge"] != "FAILED", "challenge_failed"))
                .and(question.check_human_score(self.human_score(reply))),
        )
    }
}
