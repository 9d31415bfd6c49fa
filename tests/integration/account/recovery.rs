//! Recovering an account with a mailed code.

use crate::kit::*;

const NEW_PASSWORD: &str = "another long walk home";

async fn ask(app: &TestApp, name: &str) -> Value {
    app.post("recover", json!({"identifier": name})).await.waits_for("email_otp")
}

#[tokio::test]
async fn it_works_while_the_password_is_locked_and_ends_all_that_came_before() {
    let (mailbox, app) = Mailbox::with_app(no_captcha()).await;
    let mut first = app
        .post("register", json!({"identifier": ADA, "username": "ada", "secret": PASSWORD}))
        .await
        .ok();
    at_once(6, async |_| app.login(ADA, "wrong").await).await;
    let (earlier, earlier_code) = (ask(&app, ADA).await, mailbox.code(&app, ADA).await);

    let (open, code) = (ask(&app, "ada").await, mailbox.code(&app, ADA).await);
    app.go_on(&open, json!({"new_secret": NEW_PASSWORD})).await.waits_for("email_otp");
    app.go_on(&open, json!({"code": earlier_code})).await.refused(401, "invalid_code");
    assert_eq!(
        app.go_on(&open, json!({"code": code})).await.waits_for("password")["step"],
        "create_authenticator"
    );
    app.go_on(&open, json!({"new_secret": "short"})).await.refused(422, "password_rejected");
    let recovered = app.go_on(&open, json!({"new_secret": NEW_PASSWORD})).await.ok();

    assert_eq!(recovered["user"]["email_verified"], true);
    app.with_session(&text(&recovered["session"]["token"])).get("session").await.ok();
    app.with_session(&text(&first["session"]["token"].take()))
        .get("session")
        .await
        .refused(401, "unauthenticated");
    app.go_on(&earlier, json!({"code": earlier_code, "new_secret": PASSWORD}))
        .await
        .refused(401, "invalid_code");
    app.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
    app.login(ADA, NEW_PASSWORD).await.ok();
    assert!(mailbox.only(&app, ADA).await.contains("Your password was changed"));
}

#[tokio::test]
async fn it_does_not_skip_the_second_factor() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let phone = app.register(ADA).await.enrol(&app).await;
    mailbox.take(&app).await;
    let open = ask(&app, ADA).await;

    let inputs = json!({"code": mailbox.code(&app, ADA).await, "new_secret": NEW_PASSWORD});
    app.go_on(&open, inputs).await.waits_for("totp backup_code");
    app.go_on(&open, json!({"method": "password", "new_secret": NEW_PASSWORD}))
        .await
        .waits_for("totp backup_code");
    app.challenge(ADA).await;

    let finished = app
        .go_on(&open, json!({"code": phone.code(app.now()), "new_secret": NEW_PASSWORD}))
        .await
        .ok();
    assert_eq!(finished["session"]["aal"], 2);
}

#[tokio::test]
async fn known_unknown_and_disabled_addresses_get_the_same_answers() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    app.register(ADA).await;
    let disabled = app.register("grace@example.com").await;
    app.admin.post(&format!("users/{}/disable", disabled.id), json!({})).await.ok();

    let mut transcripts = Vec::new();
    for name in [ADA, "nobody@example.com", "grace@example.com"] {
        let (open, mut answers) = (ask(&app, name).await, Vec::new());
        for inputs in [json!({"method": "email_otp"}), json!({"code": "00000000"})]
            .iter()
            .flat_map(|it| [it; 3])
            .chain([&json!({"code": "1"}); 3])
        {
            answers.push(app.go_on(&open, inputs.clone()).await.body);
        }
        answers.extend([open, app.post("recover", json!({"identifier": name})).await.body]);
        for answer in &mut answers {
            answer
                .as_object_mut()
                .unwrap()
                .retain(|field, _| !["request_id", "flow_token"].contains(&field.as_str()));
        }
        transcripts.push(answers);
    }

    assert_eq!((&transcripts[0], &transcripts[0]), (&transcripts[1], &transcripts[2]));
    let codes = column(&transcripts[0], "/code").join(" ");
    assert_eq!(
        codes,
        format!(
            "step_required step_required rate_limited {}flow_expired step_required account_locked",
            "invalid_code ".repeat(5)
        )
    );
    assert_eq!(
        tally(mailbox.take(&app).await.iter().map(|(to, _)| to.as_str())),
        counts([(ADA, 3)])
    );
}

#[tokio::test]
async fn a_code_works_once_for_ten_minutes_and_a_new_one_voids_it() {
    let (mailbox, app) = Mailbox::with_app(json!({"flow_lifetime": 3600})).await;
    app.register(ADA).await;
    let (open, resend) = (ask(&app, ADA).await, json!({"method": "email_otp"}));
    let late = mailbox.code(&app, ADA).await;
    app.advance(600);
    app.go_on(&open, json!({"code": late})).await.refused(401, "invalid_code");
    app.go_on(&open, resend.clone()).await.waits_for("email_otp");
    let replaced = mailbox.code(&app, ADA).await;
    app.go_on(&open, resend).await.waits_for("email_otp");
    app.go_on(&open, json!({"code": replaced})).await.refused(401, "invalid_code");

    let inputs = json!({"code": mailbox.code(&app, ADA).await, "new_secret": NEW_PASSWORD});
    let answers = at_once(20, async |_| app.go_on(&open, inputs.clone()).await).await;

    assert!(answers.contains(&("ok".to_owned(), 1)), "{answers:?}");
    assert_eq!(app.admin.events("outcome=accepted").await.len(), 1);
}

#[tokio::test]
async fn one_client_can_neither_flood_an_address_nor_use_up_its_codes() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    app.register(ADA).await;
    let ask_from = async |ip: &str| {
        app.admin.post("recover", json!({"identifier": ADA, "context": {"ip": ip}})).await
    };

    for (ip, sent) in [("192.0.2.1", 5), ("192.0.2.2", 5), ("192.0.2.3", 0)] {
        at_once(12, async |_| ask_from(ip).await).await;
        assert_eq!(mailbox.take(&app).await.len(), sent);
    }

    assert_eq!(ask_from("192.0.2.3").await.refused(429, "rate_limited")["retry_after"], 900);
    app.advance(900);
    ask_from("192.0.2.1").await.waits_for("email_otp");
}
