//! Passkeys and security keys.

use crate::kit::*;

async fn start(verifies_user: bool) -> (TestApp, User, SoftKey, String) {
    let app =
        TestApp::with(json!({"captcha": {"mode": "never"}, "passkeys": {"origins": [ORIGIN]}}))
            .await;
    let (ada, mut key) = (app.register(ADA).await, SoftKey::new(verifies_user));
    let id = key.enrol(&ada.session, "Laptop").await;
    (app, ada, key, id)
}

async fn sign_in(app: &TestApp, key: &mut SoftKey, mut inputs: Value) -> Reply {
    inputs["method"] = "passkey".into();
    let open = app.post("login", inputs).await.refused(401, "step_required");
    app.go_on(&open, json!({"credential": key.get(&open)})).await
}

#[tokio::test]
async fn a_passkey_signs_in_with_or_without_a_name_even_while_the_password_is_locked() {
    let (app, ada, mut key, _) = start(true).await;
    ada.enrol(&app).await;
    at_once(6, async |_| app.login(ADA, "wrong").await).await;

    for inputs in [json!({}), json!({"identifier": ADA})] {
        let finished = sign_in(&app, &mut key, inputs).await.ok();
        assert_eq!(
            (&finished["user"]["id"], &finished["session"]["aal"]),
            (&json!(ada.id), &json!(2))
        );
    }
    assert_eq!(app.admin.get(&format!("users/{}/mfa", ada.id)).await.ok()["passkeys"], 1);
}

#[tokio::test]
async fn a_key_that_does_not_verify_its_user_is_only_a_second_factor() {
    let (app, ada, mut key, _) = start(false).await;
    app.login(ADA, PASSWORD).await.waits_for("passkey");

    sign_in(&app, &mut key, json!({"identifier": ADA})).await.refused(401, "invalid_credentials");
    let again = ada.session.post("reauth", json!({"method": "passkey"})).await.body;
    app.go_on(&again, json!({"credential": key.get(&again)}))
        .await
        .refused(401, "invalid_credentials");

    let finished =
        sign_in(&app, &mut key, json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    assert_eq!(finished["session"]["methods"], json!(["password", "passkey"]));
}

#[tokio::test]
async fn an_answer_counts_only_for_its_own_user_origin_and_challenge() {
    let (app, _, mut key, _) = start(true).await;
    let mut graces = SoftKey::new(true);
    graces.enrol(&app.register("grace").await.session, "Phone").await;
    let begin = async |name: &str| {
        app.post("login", json!({"identifier": name, "method": "passkey"})).await.body
    };
    let (open, other, unknown) = (begin(ADA).await, begin(ADA).await, begin("nobody").await);
    let shape = |open: &Value| {
        open["next"]
            .to_string()
            .replace(&text(&open["next"][1]["options"]["publicKey"]["challenge"]), "")
    };
    assert_eq!(shape(&open), shape(&unknown));

    let mut wrong =
        vec![graces.get(&open), key.get(&other), SoftKey::new(true).get(&open), json!({})];
    key.origin = "https://login.example.net";
    wrong.extend([key.get(&open), key.get(&open)]);
    for credential in wrong {
        app.go_on(&open, json!({"credential": credential}))
            .await
            .refused(401, "invalid_credentials");
    }

    key.origin = ORIGIN;
    app.go_on(&open, json!({"credential": key.get(&open)})).await.ok();
    sign_in(&app, &mut SoftKey::new(true), json!({})).await.refused(401, "invalid_credentials");
}

#[tokio::test]
async fn a_counter_that_goes_back_is_refused_and_recorded() {
    let (app, _, mut key, id) = start(true).await;
    key.sign_count = 6;
    sign_in(&app, &mut key, json!({})).await.ok();

    key.sign_count = 3;
    sign_in(&app, &mut key, json!({})).await.refused(401, "invalid_credentials");

    let event = app.admin.events("type=PasskeyCounterWentBack").await.remove(0);
    assert_eq!(event["data"], json!({"passkey_id": id, "expected_above": 7, "sign_count": 4}));
}

#[tokio::test]
async fn passkeys_are_listed_renamed_and_removed() {
    let (app, ada, mut key, id) = start(true).await;
    let again = key.create(&ada.session.post("me/passkeys", json!({})).await.ok()["options"]);
    ada.session
        .post("me/passkeys/confirm", json!({"credential": again}))
        .await
        .refused(400, "invalid_request");
    SoftKey::new(false).enrol(&ada.session, "Spare").await;
    let path = format!("me/passkeys/{id}");

    Reply::to(ada.session.request(reqwest::Method::PATCH, &path).json(&json!({"name": "Work"})))
        .await
        .ok();
    assert_eq!(
        column(ada.session.get("me/passkeys").await.ok()["passkeys"].as_array().unwrap(), "/name"),
        ["Work", "Spare"]
    );
    app.register("grace").await.session.delete(&path).await.refused(404, "not_found");
    ada.session.delete(&path).await.ok();

    sign_in(&app, &mut key, json!({})).await.refused(401, "invalid_credentials");
    app.admin.post(&format!("users/{}/reset-mfa", ada.id), json!({"reason": "lost"})).await.ok();
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn an_enrolment_begun_before_the_owners_cannot_be_finished_after_it() {
    let app = TestApp::with(json!({"passkeys": {"origins": [ORIGIN]}})).await;
    let ada = app.register(ADA).await;
    let intruder =
        app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    let credential =
        SoftKey::new(true).create(&intruder.post("me/passkeys", json!({})).await.ok()["options"]);

    ada.enrol(&app).await;

    intruder
        .post("me/passkeys/confirm", json!({"credential": credential}))
        .await
        .refused(403, "reauth_required");
}
