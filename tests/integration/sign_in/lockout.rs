//! With threshold N, at most N wrong secrets are evaluated.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use gatebook_commands::{
    ClientTokens,
    sign_in::flow::{self, FlowInput, FlowResult},
};
use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{Refusal, sign_in::flow::FlowKind};
use nix::sys::signal::Signal;
use reqwest::Method;

use crate::kit::*;

async fn fail(api: &Api, times: usize) {
    for _ in 0..times {
        api.login(ADA, "wrong").await.refused(401, "invalid_credentials");
    }
}

async fn retry_after(api: &Api) -> Value {
    api.login(ADA, PASSWORD).await.refused(429, "account_locked")["retry_after"].take()
}

#[tokio::test]
async fn of_200_guesses_at_two_processes_exactly_5_are_evaluated() {
    let app = TestApp::with(no_captcha()).await;
    app.register(ADA).await;
    let nodes = [app.serve().await, app.serve().await];

    let answers =
        at_once(200, async |n| nodes[n % 2].1.login(ADA, &format!("guess {n}")).await).await;

    assert_eq!(answers, counts([("account_locked", 195), ("invalid_credentials", 5)]));
    assert_eq!(app.outcomes().await, counts([("locked", 195), ("wrong_secret", 5)]));
    assert_eq!(app.admin.events("type=LockoutTriggered").await.len(), 1);
}

#[tokio::test]
async fn with_the_default_captcha_2_of_200_guesses_are_evaluated() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    let nodes = [app.serve().await, app.serve().await];

    let answers =
        at_once(200, async |n| nodes[n % 2].1.login(ADA, &format!("guess {n}")).await).await;

    assert_eq!(answers, counts([("captcha_required", 198), ("invalid_credentials", 2)]));
    assert_eq!(app.outcomes().await, counts([("captcha_required", 198), ("wrong_secret", 2)]));
}

#[tokio::test]
async fn refused_guesses_cost_no_hash_whichever_name_they_use() {
    let app = TestApp::with(no_captcha()).await;
    app.post("register", json!({"identifier": ADA, "username": "ada", "secret": PASSWORD}))
        .await
        .ok();
    let before = app.hashes();

    let spellings = [ADA, " ADA@Example.com ", "ada", "ＡＤＡ"];
    at_once(60, async |n| app.login(spellings[n % 4], "wrong").await).await;

    assert_eq!(app.hashes() - before, 5);
    assert_eq!(app.outcomes().await, counts([("locked", 55), ("wrong_secret", 5)]));
}

#[tokio::test]
async fn twenty_right_passwords_at_once_give_twenty_sessions() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    let nodes = [app.serve().await, app.serve().await];

    let answers = at_once(20, async |n| {
        let token = text(&nodes[n % 2].1.login(ADA, PASSWORD).await.ok()["session"]["token"]);
        nodes[(n + 1) % 2].1.with_session(&token).get("session").await
    });

    assert_eq!(answers.await, counts([("ok", 20)]));
    let sessions = app.admin.events("type=SessionStarted").await;
    assert_eq!(tally(column(&sessions, "/data/session_id")).len(), 21);
}

#[tokio::test]
async fn a_lock_survives_a_restart() {
    let app = TestApp::with(no_captcha()).await;
    app.register(ADA).await;
    let (process, node) = app.serve().await;
    fail(&node, 5).await;
    process.signal(Signal::SIGKILL).await;

    let (_process, node) = app.serve().await;
    node.login(ADA, PASSWORD).await.refused(429, "account_locked");
}

#[tokio::test]
async fn a_lock_ends_by_itself_and_the_next_is_twice_as_long() {
    let app =
        TestApp::with(json!({"captcha": {"mode": "never"}, "lockout": {"max_duration": 2000}}))
            .await;
    let ada = app.register(ADA).await;
    for duration in [900, 1800, 2000] {
        fail(&app, 5).await;
        assert_eq!(retry_after(&app).await, duration);
        app.advance(duration - 1);
        assert_eq!(retry_after(&app).await, 1);
        app.advance(1);
        assert_eq!(app.admin.get(&format!("users/{}/lockout", ada.id)).await.ok()["locked"], false);
        assert_eq!(app.admin.get("lockouts").await.ok()["lockouts"], json!([]));
    }
    app.login(ADA, PASSWORD).await.ok();
    fail(&app, 5).await;
    assert_eq!(retry_after(&app).await, 900);
}

#[tokio::test]
async fn an_admin_can_lift_a_lock() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    fail(&app, 5).await;

    app.admin.post(&format!("users/{}/unlock", ada.id), json!({"reason": "she rang"})).await.ok();

    app.login(ADA, PASSWORD).await.ok();
    let event = app.admin.events("type=UserUnlocked").await.remove(0);
    assert_eq!(
        (&event["actor"]["role"], &event["personal"]["reason"]),
        (&json!("admin"), &json!("she rang"))
    );
}

#[tokio::test]
async fn changing_a_password_gives_no_further_guesses() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    fail(&app, 3).await;

    let body = json!({"secret": "wrong", "new_secret": "another long walk home"});
    let answers = at_once(10, async |_| ada.session.post("me/password", body.clone()).await).await;

    assert_eq!(answers, counts([("account_locked", 8), ("invalid_credentials", 2)]));
}

/// Makes every commit that holds a `LoginAttempted` wait for a lock that the test can hold.
const HOLD_VERDICTS: &str = "
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
    CREATE TRIGGER hold BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION hold()";
const HELD: &str = "
    FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'";

#[tokio::test]
async fn a_guess_whose_node_died_counts_as_a_failure() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    let (process, node) = app.serve().await;
    app.sql(HOLD_VERDICTS).await.unwrap();
    let mut holder = app.connection().await;
    sqlx::raw_sql("SELECT pg_advisory_lock(1)").execute(&mut holder).await.unwrap();

    let body = json!({"identifier": ADA, "secret": PASSWORD});
    let guess = tokio::spawn(node.request(Method::POST, "login").json(&body).send());
    eventually("the verdict is held", async || {
        app.number(&format!("SELECT count(*) {HELD}")).await == 1
    })
    .await;
    process.signal(Signal::SIGKILL).await;
    app.sql(&format!("SELECT pg_terminate_backend(pid, 10000) {HELD}")).await.unwrap();
    drop(holder);
    assert!(guess.await.unwrap().is_err());

    app.advance(600);
    eventually("it is swept", async || app.outcomes().await == counts([("abandoned", 1)])).await;
    assert_eq!(
        app.admin.get(&format!("users/{}/lockout", ada.id)).await.ok()["failed_attempts"],
        1
    );
}

#[tokio::test]
async fn hanging_up_hides_no_guess() {
    let app = TestApp::with(no_captcha()).await;
    app.register(ADA).await;
    app.sql(&HOLD_VERDICTS.replace("ON events", "ON pending")).await.unwrap();
    let mut holder = app.connection().await;
    sqlx::raw_sql("SELECT pg_advisory_lock(1)").execute(&mut holder).await.unwrap();

    let body = json!({"identifier": ADA, "secret": "wrong"});
    let request = app.request(Method::POST, "login").json(&body).timeout(Duration::from_secs(60));
    let guess = tokio::spawn(request.send());
    eventually("the reservation is held", async || {
        app.number(&format!("SELECT count(*) {HELD}")).await == 1
    })
    .await;
    guess.abort();
    assert!(guess.await.is_err());
    drop(holder);

    eventually("it is recorded", async || app.outcomes().await == counts([("wrong_secret", 1)]))
        .await;
}

/// The queue holds 1,024, and made-up device tokens must not get queues of their own either.
#[tokio::test]
async fn a_crowd_at_a_locked_account_shares_its_lookups_and_leaves_room_for_the_owner() {
    let app = TestApp::with(no_captcha()).await;
    let registered =
        app.post("register", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    at_once(5, async |_| app.login(ADA, "wrong").await).await;
    let tenant = app
        .commands
        .tenant(&app.tenant.parse().unwrap(), Freshness::Current)
        .await
        .unwrap()
        .unwrap();
    let login = async |secret: &str, device_token: Option<&str>| {
        let input = FlowInput {
            identifier: ADA.parse().ok(),
            secret: Some(secret.into()),
            tokens: ClientTokens {
                device_token: device_token.map(Into::into),
                ..ClientTokens::default()
            },
            ..FlowInput::default()
        };
        let call = app.commands.call(Arc::clone(&tenant), system_origin());
        match flow::start(call, FlowKind::Login, None, None, input)
            .await
            .map(|answer| answer.result)
        {
            Ok(FlowResult::Finished(_)) => "ok",
            Ok(FlowResult::Stopped { refusal: Refusal::AccountLocked { .. }, .. }) => "locked",
            _ => "other",
        }
    };
    app.clock.deadlines.lock().clear();

    let crowd = (0..1500).map(async |number| {
        login("wrong", (number % 5 == 0).then(|| format!("gb_device_{number}")).as_deref()).await
    });
    let (crowd, owner) =
        tokio::join!(join_all(crowd), login(PASSWORD, registered["device_token"].as_str()));

    assert_eq!((tally(crowd), owner), (counts([("locked", 1500)]), "ok"));
    assert!(app.clock.deadlines.lock().len() < 150);
}
