//! Single use means once, however many send it at the same moment.

use futures_util::future::join_all;

use crate::kit::*;

/// Twenty flows each send the same code. The limit is high, so that no lock hides a second success.
async fn successes_of(method: &str) -> (TestApp, Vec<(String, usize)>) {
    let app = TestApp::with(json!({"lockout": {"threshold": 100}})).await;
    let authenticator = app.register(ADA).await.enrol(&app).await;
    let other = app.twin().await;
    let flows = join_all((0..20).map(|_| app.challenge(ADA))).await;
    let code = match method {
        "totp" => authenticator.code(app.now()),
        _ => authenticator.backup_codes[0].clone(),
    };
    let answers =
        at_once(20, async |n| [&app, &other][n % 2].answer(&flows[n], method, &code).await).await;
    (app, answers)
}

#[tokio::test]
async fn a_totp_code_works_once() {
    let (_, answers) = successes_of("totp").await;
    assert_eq!(answers, counts([("invalid_code", 19), ("ok", 1)]));
}

#[tokio::test]
async fn a_backup_code_works_once() {
    let (app, answers) = successes_of("backup_code").await;
    assert_eq!(answers, counts([("invalid_code", 19), ("ok", 1)]));
    assert_eq!(app.admin.events("type=BackupCodeConsumed").await.len(), 1);
}

#[tokio::test]
async fn a_captcha_solution_works_once_across_nodes() {
    let app = TestApp::with(json!({"captcha": {"mode": "always"}})).await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    let (_process, other) = app.serve().await;
    let token = app.solve_captcha().await;

    let answers =
        at_once(20, async |n| [&*app, &other][n % 2].login_with_captcha(ADA, &*token).await).await;

    assert_eq!(answers, counts([("captcha_failed", 19), ("ok", 1)]));
}

#[tokio::test]
async fn a_flow_gives_one_session() {
    let app = TestApp::new().await;
    let authenticator = app.register(ADA).await.enrol(&app).await;
    let (flow, codes) = (app.challenge(ADA).await, &authenticator.backup_codes);

    let answers = at_once(10, async |n| app.answer(&flow, "backup_code", &codes[n]).await).await;

    assert_eq!(answers, counts([("flow_expired", 9), ("ok", 1)]));
    assert_eq!(app.admin.events("type=BackupCodeConsumed").await.len(), 1);
}

#[tokio::test]
async fn a_name_is_registered_once() {
    let app = TestApp::new().await;
    let (_process, other) = app.serve().await;
    let body = json!({"identifier": ADA, "secret": PASSWORD});

    let answers =
        at_once(20, async |n| [&*app, &other][n % 2].post("register", body.clone()).await).await;

    assert_eq!(answers, counts([("identifier_taken", 19), ("ok", 1)]));
}

#[tokio::test]
async fn new_flows_give_no_new_guesses_at_a_code() {
    let app = TestApp::new().await;
    let authenticator = app.register(ADA).await.enrol(&app).await;
    let wrong = authenticator.wrong_code(app.now());

    for (method, left) in [("totp", 4), ("backup_code", 3), ("totp", 2), ("totp", 1), ("totp", 0)] {
        let refusal = app.answer(&app.challenge(ADA).await, method, &wrong).await;
        assert_eq!(refusal.refused(401, "invalid_code")["attempts_left"], left);
    }

    let right = authenticator.code(app.now());
    app.answer(&app.challenge(ADA).await, "totp", &right).await.refused(429, "account_locked");
}

#[tokio::test]
async fn parallel_flows_give_no_new_guesses_at_a_code() {
    let app = TestApp::new().await;
    let wrong = app.register(ADA).await.enrol(&app).await.wrong_code(app.now());
    let flows = join_all((0..20).map(|_| app.challenge(ADA))).await;

    let answers = at_once(20, async |n| app.answer(&flows[n], "totp", &wrong).await).await;

    assert_eq!(answers, counts([("account_locked", 15), ("invalid_code", 5)]));
}
