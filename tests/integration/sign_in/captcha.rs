//! The built-in captcha, and when it is asked for.

use data_encoding::BASE64;

use crate::kit::*;

async fn always() -> TestApp {
    TestApp::behind(json!({"mode": "always"})).await
}

#[tokio::test]
async fn always_asks_at_login_and_registration_and_says_how_to_answer() {
    let app = always().await;
    for (route, name) in [("login", ADA), ("register", "grace")] {
        let mut body = json!({"identifier": name, "secret": PASSWORD});
        let demand = app.post(route, body.clone()).await.refused(403, "captcha_required");
        assert_eq!(demand["captcha"]["provider"], "altcha");

        body["captcha_token"] =
            app.solve_captcha_from(&text(&demand["captcha"]["challenge_url"])).await.into();
        app.post(route, body).await.ok();
    }
}

#[tokio::test]
async fn adaptive_asks_from_the_third_try_until_a_success() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    at_once(2, async |_| app.login(ADA, "wrong").await).await;

    app.login(ADA, PASSWORD).await.refused(403, "captcha_required");
    app.login_with_captcha(ADA, app.solve_captcha().await).await.ok();

    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn a_solution_serves_only_its_tenant_its_action_and_its_time() {
    let app = always().await;
    let foreign = app.other_tenant(json!({})).await.solve_captcha().await;
    let for_signup = app.solve_captcha_from("captcha/challenge?action=signup").await;
    let old = app.solve_captcha().await;

    for (token, wait) in [(foreign, 0), (for_signup, 0), (old, 600)] {
        app.advance(wait);
        app.login_with_captcha(ADA, token).await.refused(403, "captcha_failed");
    }

    let failures = app.admin.events("type=CaptchaFailed").await;
    assert_eq!(column(&failures, "/data/detail"), ["bad_signature", "wrong_action", "expired"]);
}

#[tokio::test]
async fn a_used_solution_cannot_be_dressed_up_as_a_new_one() {
    let app = always().await;
    let token = app.solve_captcha().await;
    app.login_with_captcha(ADA, &*token).await.ok();

    let payload: Value = serde_json::from_slice(&BASE64.decode(token.as_bytes()).unwrap()).unwrap();
    let nonce = text(&payload["challenge"]["parameters"]["nonce"]);
    let edits = [
        ("/solution/counter", json!(123_456)),
        ("/challenge/parameters/nonce", json!(nonce.chars().rev().collect::<String>())),
        ("/challenge/parameters/keyPrefix", json!("")),
        ("/challenge/signature", Value::Null),
    ];
    for (pointer, value) in edits {
        let mut edited = payload.clone();
        *edited.pointer_mut(pointer).unwrap() = value;
        app.login_with_captcha(ADA, edited).await.refused(403, "captcha_failed");
    }
}

#[tokio::test]
async fn a_solution_given_with_the_name_pays_for_one_guess() {
    let app = always().await;
    let named = app
        .post("login", json!({"identifier": ADA, "captcha_token": app.solve_captcha().await}))
        .await;
    let guess =
        json!({"flow_token": named.refused(401, "step_required")["flow_token"], "secret": "wrong"});

    let answers = at_once(5, async |_| app.post("flow", guess.clone()).await).await;

    assert_eq!(answers, counts([("captcha_required", 4), ("invalid_credentials", 1)]));
}
