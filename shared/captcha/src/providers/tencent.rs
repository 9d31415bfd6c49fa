//! Tencent Captcha. Errors come with status 200, and its score is a risk out of 100.

use std::net::Ipv4Addr;

use gatebook_domain::{Secret, screening::provider_health::CaptchaError};
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use url::Url;

use super::tc3;
use crate::{
    Protocol, Question, Token, Verdict,
    question::number,
    verdict::{UNKNOWN_CODE, bad_token, down, misconfigured, quoted, require, suspect},
};

pub(crate) struct Tencent;

impl Protocol for Tencent {
    fn url(&self, _: &Question<'_>) -> String {
        "https://captcha.tencentcloudapi.com/".to_owned()
    }

    fn token_fields(&self) -> &'static [&'static str] {
        &["ticket", "randstr"]
    }

    /// A browser makes these by itself when it cannot reach Tencent, so anyone can.
    fn screen(&self, _: &Question<'_>, token: &Token) -> Verdict {
        let ticket = token.value(0);
        require(!ticket.starts_with("trerror") && !ticket.starts_with("terror"), "made_in_browser")
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        let provider = question.provider;
        let body = json!({
            "CaptchaType": 9,
            "Ticket": token.value(0),
            "Randstr": token.value(1),
            // Required, even of a backend that did not say where its user is.
            "UserIp": question.client.ip.unwrap_or(Ipv4Addr::LOCALHOST.into()),
            "CaptchaAppId": question.site_key().parse::<u64>().ok(),
            "AppSecretKey": provider.app_secret_key,
        })
        .to_string();
        let signed = tc3::Request {
            service: "captcha",
            host: url.authority(),
            body: &body,
            time: question.now,
        };
        let secret_id = provider.secret_id.as_ref().map_or("", Secret::expose);
        let authorization = signed.authorization(secret_id, question.secret_key());
        http.post(url)
            .header("content-type", tc3::CONTENT_TYPE)
            .header("x-tc-action", "DescribeCaptchaResult")
            .header("x-tc-version", "2019-07-22")
            .header("x-tc-timestamp", question.now.unix())
            .header("authorization", authorization)
            .body(body)
    }

    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        let response = &reply["Response"];
        if !response["Error"].is_null() {
            return Some(Err(api_error(response["Error"]["Code"].as_str().unwrap_or_default())));
        }
        Some(match number(response.get("CaptchaCode")?).map(|code| code as i32) {
            Some(1) => require(number(&response["EvilLevel"]) != Some(100.0), "judged_malicious")
                .and(question.check_risk_score(&response["Score"], 100.0)),
            Some(code @ (7 | 8 | 9 | 15 | 21)) => Err(bad_token(code.to_string())),
            Some(code) => Err(suspect(code.to_string())),
            None => Err(suspect(UNKNOWN_CODE)),
        })
    }
}

fn api_error(code: &str) -> CaptchaError {
    match code.split('.').next() {
        Some("AuthFailure" | "UnauthorizedOperation" | "RequestLimitExceeded") => {
            misconfigured(quoted(code))
        }
        Some("InternalError") => down(quoted(code)),
        _ => suspect(quoted(code)),
    }
}
