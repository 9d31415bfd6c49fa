//! Erasing a person, and the expiry of attempts on unknown names.

use crate::kit::{
    every_event::{self, ERASED, KEPT},
    process::succeeds,
    *,
};

const HOME: &str = "203.0.113.77";
const BARRED: &str = "198.51.100.77";

async fn erase(app: &TestApp, user: &User) -> Reply {
    app.admin
        .post(
            &format!("users/{}/erase", user.id),
            json!({"reason": "Lovelace asked", "reference": "DSR-12"}),
        )
        .await
}

#[tokio::test]
async fn an_erased_person_cannot_be_found_and_every_proof_still_holds() {
    let app = TestApp::with(no_captcha()).await;
    let (_process, node) = app.serve().await;
    let context = json!({"ip": HOME, "user_agent": "Lovelace's browser"});
    app.admin
        .login_from(HOME, json!({"context": context}))
        .await
        .refused(401, "invalid_credentials");
    assert_eq!(app.admin.events(&format!("identifier={ADA}")).await.len(), 1);
    let registered = app.admin.post("register", json!({"identifier": ADA, "username": "countess", "secret": PASSWORD, "context": context})).await.ok();
    let token = text(&registered["session"]["token"]);
    let ada =
        User { id: text(&registered["user"]["id"]), session: app.with_session(&token), token };
    ada.enrol(&app).await;
    let (grace, flow) = (app.register("grace").await, app.challenge(ADA).await);
    app.admin.login_from(HOME, json!({"secret": "wrong"})).await;
    app.admin.post("ip-blocks", json!({"ip_address": "198.51.100.0/24"})).await.ok();
    app.admin
        .login_from(BARRED, json!({"identifier": "countess"}))
        .await
        .refused(403, "ip_blocked");
    let searches = [
        format!("identifier={ADA}"),
        "identifier=countess".to_owned(),
        format!("ip={HOME}"),
        format!("ip={BARRED}"),
    ];
    for search in &searches[..3] {
        assert!(!app.admin.events(search).await.is_empty());
    }
    ada.session.at_node(&node).get("session").await.ok();
    let auditor = Auditor::of(&app.admin).await;
    let (since, before) =
        (auditor.keep("since", app.admin.checkpoint().await), app.admin.export("").await);

    erase(&app, &ada).await.ok();

    ada.session.at_node(&node).get("session").await.refused(401, "unauthenticated");
    app.answer(&flow, "totp", "000000").await.refused(410, "flow_expired");
    for rebuilt in [false, true] {
        if rebuilt {
            app.sql("TRUNCATE withheld, claims, snapshots").await.unwrap();
            succeeds(app.command(&["projections", "rebuild"])).await;
        }
        let admin = app.admin.at_node(&node);
        for search in &searches {
            assert_eq!(admin.events(search).await, [] as [Value; 0], "{search}");
        }
        assert!(
            admin
                .events(&format!("user_id={}", ada.id))
                .await
                .iter()
                .all(|event| event["personal"].is_null())
        );
        admin.get(&format!("users/{}", ada.id)).await.refused(404, "not_found");
        admin.get(&format!("users/{}?at={}", ada.id, app.now())).await.refused(404, "not_found");
        assert_eq!(
            column(admin.get("users").await.ok()["users"].as_array().unwrap(), "/id"),
            [&grace.id]
        );
        let rows = "SELECT (SELECT count(*) FROM second_factors) + (SELECT count(*) FROM lockouts) + (SELECT count(*) FROM pending WHERE kind = 'flow')";
        assert_eq!(
            (
                app.number(rows).await,
                app.number("SELECT count(DISTINCT identifier) FROM event_index").await
            ),
            (0, 1)
        );
        for format in ["jsonl", "csv", "ocsf"] {
            let export = admin.export(&format!("format={format}")).await;
            for trace in [ADA, "countess", HOME, BARRED, "Lovelace"] {
                assert!(
                    !export.contains(trace) && export.contains("grace"),
                    "{trace} is in the {format}"
                );
            }
        }
        assert!(
            auditor
                .verify(admin.export("").await, &["--since", &since])
                .await
                .unwrap()
                .contains("withheld")
        );
        auditor.verify(admin.export("type=LoginAttempted").await, &[]).await.unwrap();
    }
    auditor.verify(before, &[]).await.unwrap();
    erase(&app, &ada).await.ok();
    assert_eq!(column(&app.admin.events("type=UserErased").await, "/data/reference"), ["DSR-12"]);
    app.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
    assert_ne!(app.register(ADA).await.id, ada.id);
    app.register("countess").await;
}

#[tokio::test]
async fn sign_ins_that_race_an_erasure_leave_no_session_and_no_error() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    let erasing = async {
        eventually("logins are under way", async || app.hashes() > 3).await;
        erase(&app, &ada).await.ok();
    };
    let logins = futures_util::future::join_all((0..30).map(|_| app.login(ADA, PASSWORD)));
    let (replies, ()) = tokio::join!(logins, erasing);

    for reply in replies {
        assert!(
            ["ok", "invalid_credentials", "account_locked"].contains(&reply.code()),
            "{}",
            reply.body
        );
        let token = reply.body["session"]["token"].as_str().unwrap_or(&ada.token);
        app.with_session(token).get("session").await.refused(401, "unauthenticated");
    }
    assert_eq!(app.number("SELECT count(*) FROM pending WHERE kind = 'reservations'").await, 0);
}

#[tokio::test]
async fn an_export_that_an_erasure_overtakes_still_verifies() {
    let app = TestApp::new().await;
    let early = app.register("grace").await;
    erase(&app, &early).await.ok();
    // More than the sockets between the two can hold, so the server has to wait for the reader.
    app.pad_log(15_000).await;
    let (ada, auditor) = (app.register(ADA).await, Auditor::of(&app.admin).await);
    let response = app.admin.request(reqwest::Method::GET, "events/export").send().await.unwrap();

    erase(&app, &ada).await.ok();

    let export = response.text().await.unwrap();
    assert!(export.contains(r#""extends":"#) && !export.contains(ADA));
    auditor.verify(export, &["--complete"]).await.unwrap();
}

#[tokio::test]
async fn attempts_on_unknown_names_expire_after_30_days() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    app.admin.login_from(HOME, json!({"identifier": "a password typed here"})).await;
    let auditor = Auditor::of(&app.admin).await;
    let since = auditor.keep("since", app.admin.checkpoint().await);
    let readable = async || {
        gatebook_projector::expire(&app.commands).await.unwrap();
        let attempt = app.admin.events("type=LoginAttempted").await.remove(0);
        let claims = app.number("SELECT count(*) FROM claims WHERE NOT registered").await;
        (
            attempt["personal"].is_object(),
            app.admin.events(&format!("ip={HOME}")).await.len(),
            claims,
        )
    };

    app.advance(30 * 86_400);
    assert_eq!(readable().await, (true, 1, 1));
    app.advance(86_400);
    assert_eq!(readable().await, (false, 0, 0));

    assert_eq!(
        app.number("SELECT count(*) FROM event_index WHERE expires AND identifier IS NOT NULL")
            .await,
        0
    );
    assert_eq!(app.admin.events("type=KeyExpired").await.len(), 1);
    auditor.verify(app.admin.export("").await, &["--since", &since]).await.unwrap();
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn no_type_of_event_keeps_a_trace_of_an_erased_person() {
    let app = every_event::happen().await;
    for format in ["jsonl", "csv", "ocsf"] {
        let export = app.admin.export(&format!("format={format}")).await;
        assert!(export.contains(KEPT.word) && export.contains(KEPT.ip));
        let traces: Vec<_> = export
            .lines()
            .filter(|line| line.contains(ERASED.word) || line.contains(ERASED.ip))
            .collect();
        assert_eq!(traces, [""; 0], "in the {format}");
    }
    for search in
        [format!("ip={}", ERASED.ip), format!("identifier={}@never-confirmed.example", ERASED.word)]
    {
        assert_eq!(app.admin.events(&search).await, [] as [Value; 0], "{search}");
    }
    Auditor::of(&app.admin)
        .await
        .verify(app.admin.export("").await, &["--complete"])
        .await
        .unwrap();
}

#[tokio::test]
async fn an_unconfirmed_address_and_its_unsent_code_go_with_their_user() {
    let app = TestApp::new().await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace@example.com").await);
    for address in ["grace@example.com", "lovelace@example.com"] {
        ada.session.post("me/email", json!({"identifier": address})).await.ok();
    }
    app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");
    // It would tell her which addresses have an account.
    assert!(!ada.session.get("me/events").await.ok().to_string().contains(r#""mailed":false"#));

    erase(&app, &grace).await.ok();
    assert_eq!(app.admin.events("identifier=grace@example.com").await, [] as [Value; 0]);
    erase(&app, &ada).await.ok();

    assert_eq!(
        app.number(
            "SELECT count(*) FROM pending WHERE kind IN ('mail', 'mail_code', 'confirmation')"
        )
        .await,
        0
    );
}
