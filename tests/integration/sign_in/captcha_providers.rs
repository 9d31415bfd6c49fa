//! Each provider's documented replies. `fail_open` is on, so a reply taken for an outage gets in.

use gatebook_domain::settings::Document;
use md5::{Digest, Md5};

use crate::kit::{
    stand_in::{KINDS, SECRET, SITE_KEY, TOKEN},
    *,
};

const PASS: &str = "passed";
const BAD: &str = "bad_token";
const SETUP: &str = "bad_configuration";
const DOWN: &str = "provider_down";

struct Bench {
    app: TestApp,
    provider: StandIn,
}

impl Bench {
    async fn of(kind: &'static str, extra: Value) -> Self {
        let provider = StandIn::start(kind);
        let mut entry = provider.provider(extra);
        entry["hostnames"] = json!(["example.org", "*.example.net"]);
        Self {
            app: TestApp::behind(json!({"fail_open": true, "providers": [entry]})).await,
            provider,
        }
    }

    /// Signs in once, and checks the call, the answer and the record.
    async fn expect(&self, expected: &str, case: &str) {
        let (app, before) = (&self.app, self.provider.calls().len());
        let reply = app.login_with_captcha(ADA, self.provider.token()).await;
        assert_eq!(self.provider.calls()[before..], [TOKEN], "{case}");

        let recent = app.admin.get("events?order=desc&limit=4").await.ok();
        let request = reply.headers["x-request-id"].to_str().unwrap();
        let mut events = recent["events"].as_array().unwrap().iter();
        let failure =
            events.find(|it| it["type"] == "CaptchaFailed" && it["request_id"] == request);
        let cause = failure.map_or(PASS.to_owned(), |it| text(&it["data"]["cause"]));
        let code = match expected {
            BAD => "captcha_failed",
            SETUP => "captcha_unavailable",
            _ => "ok",
        };
        assert_eq!(
            (cause.as_str(), reply.code()),
            (expected, code),
            "{}: {case}",
            self.provider.kind
        );
    }

    async fn reply(&self, status: u16, body: impl ToString, expected: &str) {
        self.provider.play(status, body.to_string());
        self.expect(expected, &format!("{status} {:.200}", body.to_string())).await;
    }

    /// The good reply, with a merge patch applied.
    async fn good_but(&self, patch: Value, expected: &str) {
        let mut reply: Document = serde_json::from_value(self.provider.good_reply()).unwrap();
        reply.merge(&serde_json::from_value(patch).unwrap());
        self.reply(200, json!(reply), expected).await;
    }

    async fn codes(&self, status: u16, codes: &str, expected: &str) {
        for code in codes.split(' ') {
            self.reply(status, json!({"success": false, "error-codes": [code]}), expected).await;
        }
    }
}

#[tokio::test]
async fn every_provider_passes_a_good_token_and_tells_an_outage_from_a_refusal() {
    let check = async |kind| {
        let bench = Bench::of(kind, json!({})).await;
        let demand =
            bench.app.login(ADA, PASSWORD).await.refused(403, "captcha_required")["captcha"].take();
        assert_eq!(
            [&demand["provider"], &demand["alias"], &demand["site_key"]],
            [kind, "main", SITE_KEY]
        );
        bench.expect(PASS, "a good reply").await;
        bench.provider.hang();
        bench.expect(DOWN, "a hang").await;

        let good = bench.provider.good_reply().to_string();
        for (status, body) in [
            (500, ""),
            (502, "<html>"),
            (200, "<html>"),
            (200, "{}"),
            (200, ""),
            (200, "{\"a\":"),
            (500, &good),
        ] {
            bench.reply(status, body, DOWN).await;
        }
        for (status, body) in
            [(400, "{}"), (403, "<html>"), (413, ""), (429, "{}"), (307, ""), (400, &good)]
        {
            bench.reply(status, body, SETUP).await;
        }
        bench.reply(200, r#"{"success": false, "cdata": "\ud800"}"#, BAD).await;
        bench.reply(200, json!({"echo": "x".repeat(2_000_000)}), BAD).await;
    };
    for kinds in KINDS.chunks(3) {
        futures_util::future::join_all(kinds.iter().copied().map(check)).await;
    }
}

#[tokio::test]
async fn turnstile() {
    let bench = Bench::of("cloudflare", json!({})).await;
    bench
        .codes(
            200,
            "invalid-input-response timeout-or-duplicate missing-input-response something-new",
            BAD,
        )
        .await;
    bench.codes(400, "missing-input-response", BAD).await;
    bench.codes(400, "invalid-input-secret missing-input-secret invalid-widget-id invalid-parsed-secret bad-request", SETUP).await;
    bench.codes(200, "internal-error", DOWN).await;
    bench.codes(500, "invalid-input-response", BAD).await;
    bench.codes(429, "internal-error", SETUP).await;
    bench.reply(503, json!({"success": false}), DOWN).await;
    for (patch, expected) in [
        (
            json!({"success": false, "error-codes": ["internal-error", "invalid-input-response"]}),
            BAD,
        ),
        (json!({"success": false}), BAD),
        (json!({"success": "false"}), BAD),
        (json!({"action": "signup"}), BAD),
        (json!({"action": ""}), PASS),
        (json!({"hostname": "example.org.example.com"}), BAD),
        (json!({"hostname": "badexample.net"}), BAD),
        (json!({"hostname": null}), BAD),
        (json!({"hostname": "Shop.Example.NET", "metadata": 7}), PASS),
    ] {
        bench.good_but(patch, expected).await;
    }
}

#[tokio::test]
async fn hcaptcha() {
    let bench = Bench::of("hcaptcha", json!({})).await;
    bench.codes(200, "missing-input-response invalid-input-response expired-input-response already-seen-response invalid-or-already-seen-response internal-error", BAD).await;
    bench.codes(200, "missing-input-secret invalid-input-secret sitekey-secret-mismatch bad-request missing-remoteip invalid-remoteip", SETUP).await;
    bench
        .codes(200, "not-using-dummy-passcode not-using-dummy-secret invalid-sitekey", SETUP)
        .await;
    bench.good_but(json!({"hostname": "not-provided"}), BAD).await;
    bench.good_but(json!({"score": 1}), BAD).await;

    let enterprise = Bench::of("hcaptcha", json!({"threshold": 0.1})).await;
    for (score, expected) in [
        (json!(0), PASS),
        (json!(0.9), PASS),
        (json!(0.91), BAD),
        (json!(-1), BAD),
        (Value::Null, BAD),
    ] {
        enterprise.good_but(json!({"score": score}), expected).await;
    }
}

#[tokio::test]
async fn recaptcha() {
    let v2 = Bench::of("recaptchav2", json!({})).await;
    v2.codes(
        200,
        "missing-input-response invalid-input-response timeout-or-duplicate browser-error",
        BAD,
    )
    .await;
    v2.codes(200, "missing-input-secret invalid-input-secret bad-request invalid-keys", SETUP)
        .await;
    v2.reply(
        200,
        json!({"success": false, "error-codes": ["Over Enterprise free quota. See 1."]}),
        SETUP,
    )
    .await;
    v2.good_but(json!({"hostname": "example.com"}), BAD).await;
    v2.good_but(json!({"score": 0.1}), BAD).await;

    let v3 = Bench::of("recaptchav3", json!({})).await;
    for (patch, expected) in [
        (json!({"score": 0.5}), PASS),
        (json!({"score": 0.4}), BAD),
        (json!({"score": null}), BAD),
        (json!({"action": "homepage"}), BAD),
        (json!({"action": "quota"}), BAD),
        (json!({"action": null}), BAD),
        (json!({"hostname": "example.com"}), BAD),
        (json!({"error-codes": ["Over free quota."]}), SETUP),
        (json!({"message": "Over free quota."}), SETUP),
    ] {
        v3.good_but(patch, expected).await;
    }
}

#[tokio::test]
async fn recaptcha_enterprise() {
    let bench = Bench::of("recaptcha_enterprise", json!({"threshold": 0.7})).await;
    for reason in "MALFORMED EXPIRED DUPE MISSING UNKNOWN_INVALID_REASON UNEXPECTED_ACTION BROWSER_ERROR KEY_MISMATCH DOMAIN_MISMATCH".split(' ') {
        bench.good_but(json!({"tokenProperties": {"valid": false, "invalidReason": reason}}), BAD).await;
    }
    for (patch, expected) in [
        (json!({"riskAnalysis": {"score": 0.7}}), PASS),
        (json!({"riskAnalysis": {"score": 0.6}}), BAD),
        (json!({"riskAnalysis": null}), BAD),
        (json!({"riskAnalysis": {"challenge": "FAILED"}}), BAD),
        (json!({"tokenProperties": {"valid": null}}), BAD),
        (json!({"tokenProperties": null}), BAD),
        (json!({"tokenProperties": {"action": "signup"}}), BAD),
        (json!({"tokenProperties": {"hostname": "example.com"}}), BAD),
    ] {
        bench.good_but(patch, expected).await;
    }
    for (status, expected) in
        [(400, SETUP), (401, SETUP), (403, SETUP), (404, SETUP), (429, SETUP), (503, DOWN)]
    {
        bench.reply(status, json!({"error": {"code": status, "message": "..."}}), expected).await;
    }
}

#[tokio::test]
async fn geetest_v3() {
    let bench = Bench::of("geetestv3", json!({})).await;
    let demand = bench.app.login(ADA, PASSWORD).await.body["captcha"].take();
    let start = async || bench.app.get(&text(&demand["challenge_url"])).await;
    let challenge = data_encoding::HEXLOWER.encode(&Md5::digest(format!("raw{SECRET}")));
    assert_eq!(
        start().await.ok(),
        json!({"success": 1, "gt": SITE_KEY, "challenge": challenge, "new_captcha": true})
    );

    for (status, body, state) in
        [(200, r#"{"challenge": "0"}"#, "misconfigured"), (500, "", "down")]
    {
        bench.provider.play(status, body);
        start().await.refused(503, "captcha_unavailable");
        assert_eq!(
            bench.app.admin.get("captcha/providers").await.ok()["providers"][0]["state"],
            state
        );
    }
    bench.reply(200, json!({"status": "fail"}), BAD).await;
    for seccode in [json!("false"), json!(false), json!("")] {
        bench.reply(200, json!({"seccode": seccode}), BAD).await;
    }
}

#[tokio::test]
async fn geetest_v4() {
    let bench = Bench::of("geetestv4", json!({})).await;
    bench.good_but(json!({"result": "fail", "reason": "pass_token expire"}), BAD).await;
    bench
        .good_but(json!({"captcha_args": {"referer": "https://example.com/example.org"}}), BAD)
        .await;
    bench.good_but(json!({"captcha_args": {"scene": "signup"}}), BAD).await;
    for (codes, expected) in [
        ("-50000 -50002 -50003 -50005 -50301 -50304 -50308 -1 x", BAD),
        ("-50001 -50101 -50105", SETUP),
    ] {
        for code in codes.split(' ') {
            bench
                .reply(200, json!({"status": "error", "code": code, "msg": "..."}), expected)
                .await;
        }
    }
}

#[tokio::test]
async fn arkose() {
    let bench = Bench::of("arkose", json!({})).await;
    bench.reply(503, json!({"error": "Service Unavailable"}), DOWN).await;
    bench
        .reply(200, json!({"error": "DENIED ACCESS", "verified": "2026-12-21T09:30:00Z"}), BAD)
        .await;
    for (patch, expected) in [
        (json!({"session_details": {"solved": false}}), BAD),
        (json!({"session_details": {"solved": null}}), BAD),
        (json!({"session_details": {"previously_verified": true}}), BAD),
        (json!({"session_details": {"session_timed_out": true}}), BAD),
        (json!({"session_risk": {"global": {"score": "90"}}}), BAD),
        (json!({"session_risk": {"global": {"score": 10}}}), PASS),
    ] {
        bench.good_but(patch, expected).await;
    }
}

#[tokio::test]
async fn tencent() {
    let bench = Bench::of("tencent", json!({})).await;
    for code in [7, 8, 9, 15, 16, 21, 100, 0] {
        bench.good_but(json!({"Response": {"CaptchaCode": code}}), BAD).await;
    }
    bench.good_but(json!({"Response": {"EvilLevel": 100}}), BAD).await;
    bench.good_but(json!({"Response": {"Score": 80}}), BAD).await;
    bench.good_but(json!({"Response": {"Score": 20, "EvilLevel": null}}), PASS).await;
    for (code, expected) in [
        ("AuthFailure.SignatureExpire", SETUP),
        ("UnauthorizedOperation.ErrAuth", SETUP),
        ("RequestLimitExceeded", SETUP),
        ("InvalidParameter", BAD),
        ("MissingParameter", BAD),
        ("InternalError", DOWN),
    ] {
        bench
            .reply(200, json!({"Response": {"Error": {"Code": code, "Message": "..."}}}), expected)
            .await;
    }
}
