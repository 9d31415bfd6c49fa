//! GeeTest v3, whose widget starts from a challenge that the server fetches.
//!
//! The vendor's samples have an offline mode, in which any values pass. There is none here.

use data_encoding::HEXLOWER;
use gatebook_domain::screening::provider_health::CaptchaError;
use md5::{Digest, Md5};
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use url::Url;

use crate::{
    Protocol, Question, Token, Verdict,
    verdict::{misconfigured, require, suspect},
};

const SDK: &str = "gatebook";

pub(crate) struct GeetestV3;

impl Protocol for GeetestV3 {
    fn url(&self, _: &Question<'_>) -> String {
        "https://api.geetest.com/validate.php".to_owned()
    }

    fn token_fields(&self) -> &'static [&'static str] {
        &["geetest_challenge", "geetest_validate", "geetest_seccode"]
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        http.post(url).form(&[
            ("challenge", token.value(0)),
            ("seccode", token.value(2)),
            ("captchaid", question.site_key()),
            ("json_format", "1"),
            ("sdk", SDK),
        ])
    }

    fn read(&self, reply: &Value, _: &Question<'_>) -> Option<Verdict> {
        if ["status", "error", "error_code"].iter().any(|field| reply.get(field).is_some())
            && reply.get("seccode").is_none()
        {
            return Some(Err(suspect("request_refused")));
        }
        let seccode = reply.get("seccode")?.as_str();
        Some(require(seccode.is_some_and(|code| !matches!(code.trim(), "" | "false")), "rejected"))
    }
}

/// `register.php` lies beside the address that verifies.
pub(crate) fn start_request(
    http: &Client,
    verify_url: &Url,
    question: &Question<'_>,
) -> RequestBuilder {
    let mut url = verify_url.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop().push("register.php");
    }
    let query =
        [("gt", question.site_key()), ("json_format", "1"), ("digestmod", "md5"), ("sdk", SDK)];
    http.get(url).query(&query).query(&[("ip_address", question.client.ip)])
}

pub(crate) fn read_start(
    reply: &Value,
    question: &Question<'_>,
) -> Option<Result<Value, CaptchaError>> {
    let Some(raw) = reply.get("challenge")?.as_str().filter(|raw| !matches!(*raw, "" | "0")) else {
        return Some(Err(misconfigured("no_challenge")));
    };
    let challenge = HEXLOWER
        .encode(&Md5::new().chain_update(raw).chain_update(question.secret_key()).finalize());
    Some(Ok(
        json!({"success": 1, "gt": question.site_key(), "challenge": challenge, "new_captcha": true}),
    ))
}
