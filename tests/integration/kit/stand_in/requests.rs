//! What each provider documents about its requests. Signatures are worked out here anew.

use actix_web::HttpRequest;
use data_encoding::HEXLOWER;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::{APP_SECRET, SECRET, SECRET_ID, SITE_KEY};
use crate::kit::{Value, json};

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const JSON_UTF8: &str = "application/json; charset=utf-8";
const IP: &str = "127.0.0.1";

/// The request's token, if all else is exactly as it should be.
pub(super) fn check(kind: &str, request: &HttpRequest, body: &str) -> Result<String, String> {
    let header = |name| request.headers().get(name).map_or("", |it| it.to_str().unwrap());
    let query = pairs(request.query_string());
    if request.path() == "/api/register.php" {
        let expected = json!({"gt": SITE_KEY, "json_format": "1", "digestmod": "md5", "sdk": query["sdk"].as_str(), "ip_address": IP});
        same(
            json!([kind, request.method().as_str(), query]),
            json!(["geetestv3", "GET", expected]),
        )?;
        return Ok("start".to_owned());
    }

    let sent = if header("content-type") == FORM {
        pairs(body)
    } else {
        serde_json::from_str(body).unwrap_or_default()
    };
    let (content_type, token, mut expected) = expectation(kind, &sent);
    // A probe is made for no user, and so has no address.
    if token == "gatebook-probe" && sent.get("remoteip").is_none() {
        expected.as_object_mut().unwrap().remove("remoteip");
    }
    let expected_query =
        if kind == "geetestv4" { json!({"captcha_id": SITE_KEY}) } else { json!({}) };
    same(
        json!([request.method().as_str(), request.path(), query, header("content-type"), sent]),
        json!(["POST", "/api/verify", expected_query, content_type, expected]),
    )?;
    match kind {
        "recaptcha_enterprise" => same(header("x-goog-api-key").into(), SECRET.into())?,
        "tencent" => same(
            json!([header("x-tc-action"), header("x-tc-version"), header("authorization")]),
            json!([
                "DescribeCaptchaResult",
                "2019-07-22",
                tc3(header("x-tc-timestamp"), header("host"), body)
            ]),
        )?,
        _ => {}
    }
    Ok(token)
}

/// The content type, the token, and the whole body that should go with that token.
fn expectation(kind: &str, sent: &Value) -> (&'static str, String, Value) {
    let at =
        |pointer| sent.pointer(pointer).and_then(Value::as_str).unwrap_or("missing").to_owned();
    match kind {
        "cloudflare" | "recaptchav2" | "recaptchav3" => (
            FORM,
            at("/response"),
            json!({"secret": SECRET, "response": at("/response"), "remoteip": IP}),
        ),
        "hcaptcha" => (
            FORM,
            at("/response"),
            json!({"secret": SECRET, "response": at("/response"), "remoteip": IP, "sitekey": SITE_KEY}),
        ),
        "recaptcha_enterprise" => {
            let event = json!({"token": at("/event/token"), "siteKey": SITE_KEY, "expectedAction": "login", "userIpAddress": IP});
            (JSON, at("/event/token"), json!({"event": event}))
        }
        "geetestv3" => (
            FORM,
            at("/seccode"),
            json!({"seccode": at("/seccode"), "challenge": "c1", "captchaid": SITE_KEY, "json_format": "1", "sdk": at("/sdk")}),
        ),
        "geetestv4" => {
            let signature = HEXLOWER.encode(&hmac(SECRET.as_bytes(), "l1"));
            let body = json!({"lot_number": "l1", "captcha_output": "o1", "pass_token": at("/pass_token"), "gen_time": "1700000000", "sign_token": signature});
            (FORM, at("/pass_token"), body)
        }
        "arkose" => (
            JSON,
            at("/session_token"),
            json!({"private_key": SECRET, "session_token": at("/session_token")}),
        ),
        _ => {
            let body = json!({"CaptchaType": 9, "Ticket": at("/Ticket"), "Randstr": "@r1", "UserIp": IP, "CaptchaAppId": 190_000_001, "AppSecretKey": APP_SECRET});
            (JSON_UTF8, at("/Ticket"), body)
        }
    }
}

fn tc3(timestamp: &str, host: &str, body: &str) -> String {
    let time = chrono::DateTime::from_timestamp(timestamp.parse().unwrap_or(0), 0).unwrap();
    if (chrono::Utc::now() - time).num_seconds().abs() > 300 {
        return "expired".to_owned();
    }
    let (date, hash) = (time.date_naive(), |text: &str| HEXLOWER.encode(&Sha256::digest(text)));
    let request = format!(
        "POST\n/\n\ncontent-type:{JSON_UTF8}\nhost:{host}\n\ncontent-type;host\n{}",
        hash(body)
    );
    let key = hmac(format!("TC3{SECRET}").as_bytes(), &date.to_string());
    let key = hmac(&hmac(&key, "captcha"), "tc3_request");
    let signature = hmac(
        &key,
        &format!("TC3-HMAC-SHA256\n{timestamp}\n{date}/captcha/tc3_request\n{}", hash(&request)),
    );
    format!(
        "TC3-HMAC-SHA256 Credential={SECRET_ID}/{date}/captcha/tc3_request, SignedHeaders=content-type;host, Signature={}",
        HEXLOWER.encode(&signature)
    )
}

fn hmac(key: &[u8], message: &str) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key)
        .unwrap()
        .chain_update(message)
        .finalize()
        .into_bytes()
        .to_vec()
}

fn pairs(encoded: &str) -> Value {
    url::form_urlencoded::parse(encoded.as_bytes()).into_owned().collect()
}

fn same(sent: Value, expected: Value) -> Result<(), String> {
    if sent == expected { Ok(()) } else { Err(format!("got {sent}, expected {expected}")) }
}
