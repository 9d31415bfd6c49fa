//! GeeTest v4. Only `result` is the verdict; `status` says whether the request was understood.

use data_encoding::HEXLOWER;
use gatebook_domain::{event::Purpose, screening::provider_health::CaptchaError};
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use super::hmac_sha256;
use crate::{
    Protocol, Question, Token, Verdict,
    question::number,
    verdict::{UNKNOWN_CODE, bad_token, misconfigured, quoted, suspect},
};

const FIELDS: [&str; 4] = ["lot_number", "captcha_output", "pass_token", "gen_time"];

pub(crate) struct GeetestV4;

impl Protocol for GeetestV4 {
    fn url(&self, _: &Question<'_>) -> String {
        "https://gcaptcha4.geetest.com/validate".to_owned()
    }

    fn token_fields(&self) -> &'static [&'static str] {
        &FIELDS
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder {
        let signature = sign(question.secret_key(), token.value(0));
        let values =
            FIELDS.into_iter().enumerate().map(|(index, field)| (field, token.value(index)));
        let form: Vec<_> = values.chain([("sign_token", signature.as_str())]).collect();
        http.post(url).query(&[("captcha_id", question.site_key())]).form(&form)
    }

    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict> {
        if reply["status"] == "error" {
            return Some(Err(rejected_request(&reply["code"])));
        }
        if reply.get("result")? != "success" {
            return Some(Err(bad_token(quoted(reply["reason"].as_str().unwrap_or("rejected")))));
        }
        let referer = &reply["captcha_args"]["referer"];
        let scene = &reply["captcha_args"]["scene"];
        let referer = referer.as_str().and_then(|url| Url::parse(url).ok());
        // A scene has whatever name it was given in GeeTest's console, so only one of ours is compared.
        let is_ours = Purpose::ALL.iter().any(|purpose| scene == purpose.as_str());
        let action = if is_ours { question.check_action(scene) } else { Ok(()) };
        Some(question.check_host(referer.as_ref().and_then(Url::host_str)).and(action))
    }
}

fn rejected_request(code: &Value) -> CaptchaError {
    match number(code).map(|code| code as i32) {
        Some(code @ (-50_105..=-50_101 | -50_001)) => misconfigured(code.to_string()),
        Some(code @ -50_304) => suspect(code.to_string()),
        Some(code @ (-50_308..=-50_301 | -50_002 | -50_003 | -50_005)) => {
            bad_token(code.to_string())
        }
        Some(code) => suspect(code.to_string()),
        None => suspect(UNKNOWN_CODE),
    }
}

fn sign(key: &str, lot_number: &str) -> String {
    HEXLOWER.encode(&hmac_sha256(key.as_bytes(), lot_number))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_matches_a_known_one() {
        assert_eq!(
            super::sign("test-key", "0123456789abcdef0123456789abcdef"),
            "bf39c4effbc719f7e73defe7c74b25617d85be6116e4ce0926c2f2f925b373e1"
        );
    }
}
