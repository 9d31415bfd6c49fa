//! Arkose Labs Verify v4. Its scores are risks out of 100, and `verified` is only a time.

use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use url::Url;

use crate::{
    Protocol, Question, Token, Verdict,
    verdict::{NO_CODE, quoted, require, suspect},
};

pub(crate) struct Arkose;

impl Protocol for Arkose {
    fn url(&self, question: &Question<'_>) -> String {
        match &question.provider.company {
            Some(company) => format!("https://{company}-verify.arkoselabs.com/api/v4/verify/"),
            None => "https://verify-api.arkoselabs.com/api/v4/verify/".to_owned(),
        }
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        http.post(url)
            .json(&json!({"private_key": question.secret_key(), "session_token": token.value(0)}))
    }

    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        // Arkose documents no error that tells a bad token from a bad key.
        if let Some(error) = reply["error"].as_str().filter(|error| !error.is_empty()) {
            return Some(Err(suspect(if error.contains("DENIED") {
                quoted(error)
            } else {
                NO_CODE.to_owned()
            })));
        }
        let session = reply.get("session_details")?;
        let is_unset = |field| matches!(session[field], Value::Null | Value::Bool(false));
        Some(
            require(is_unset("previously_verified"), "already_used")
                .and(require(is_unset("session_timed_out"), "expired"))
                .and(require(session["solved"] == true, "not_solved"))
                .and(question.check_risk_score(&reply["session_risk"]["global"]["score"], 100.0)),
        )
    }
}
