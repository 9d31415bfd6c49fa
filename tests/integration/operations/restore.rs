//! Restoring from a backup.

use crate::kit::{process::succeeds, *};

#[tokio::test]
async fn a_restore_that_lost_nothing_goes_on_as_before() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let auditor = Auditor::of(&app.admin).await;
    let since = auditor.keep("since", app.admin.checkpoint().await);

    let restored = TestApp::builder()
        .database(&restore(&back_up(&app.database_url).await).await)
        .start_as(&app)
        .await;

    assert_eq!(restored.admin.events("").await, app.admin.events("").await);
    ada.session.at_node(&restored).get("session").await.ok();
    restored.login(ADA, PASSWORD).await.ok();
    assert_eq!(restored.admin.events("type=SessionStarted").await.len(), 2);
    auditor.verify(restored.admin.export("").await, &["--since", &since]).await.unwrap();
}

#[tokio::test]
async fn a_restore_that_lost_events_ends_all_sessions_and_starts_a_generation() {
    let app = TestApp::with(json!({"guests": {"enabled": true}})).await;
    let (ada, guest) = (app.register(ADA).await, app.post("anonymous", json!({})).await.ok());
    let flow = app.post("login", json!({"identifier": ADA})).await.body;
    let auditor = Auditor::of(&app.admin).await;
    let (kept, before) =
        (app.admin.history().await.len(), auditor.keep("before", app.admin.checkpoint().await));
    let backup = back_up(&app.database_url).await;
    ada.session.delete("session").await.ok();
    let lost = auditor.keep("lost", app.admin.checkpoint().await);

    app.pad_log(50).await;

    let mut origins = vec![app.admin.checkpoint().await];
    for _ in 0..2 {
        let restored = TestApp::builder().database(&restore(&backup).await).start_as(&app).await;
        succeeds(restored.command(&["restore", "acknowledge", "--reason", "the disk died"])).await;

        for token in [&ada.token, &text(&guest["session"]["token"])] {
            restored
                .with_session(token)
                .get("session?allow_guest=true")
                .await
                .refused(401, "unauthenticated");
        }
        restored.go_on(&flow, json!({"secret": PASSWORD})).await.refused(410, "flow_expired");
        restored.login(ADA, PASSWORD).await.ok();
        let event = restored.admin.events("type=LogRestored").await.remove(0);
        assert_eq!(
            (&event["position"], &event["personal"]["reason"]),
            (&json!(kept), &json!("the disk died"))
        );

        let (generation, export) =
            (text(&event["data"]["generation"]), restored.admin.export("").await);
        assert!(
            auditor.verify(&export, &["--since", &before]).await.unwrap().contains(&generation)
        );
        assert!(
            auditor
                .verify(&export, &["--since", &lost])
                .await
                .unwrap_err()
                .contains("a restore has lost")
        );
        origins.push(restored.admin.checkpoint().await);

        let (_process, node) =
            restored.serve_with(|it| _ = it.env("DATABASE_REPLICA_URL", &app.database_url)).await;
        restored.admin.history().await;
        assert_eq!(restored.admin.at_node(&node).history().await, restored.admin.history().await);

        let (mut consumer, broker) = (Consumer::of_tenant(&app.tenant).await, broker_url().await);
        let (_process, _) = restored.serve_with(|it| _ = it.env("AMQP_URL", &broker)).await;
        let (mut sources, old) = (Vec::new(), format!("/gatebook/{}", app.tenant));
        while sources.len() <= kept {
            sources.push(text(&consumer.next().await.1["source"]));
        }
        assert_eq!(sources[kept - 1..], [old.clone(), format!("{old}/{generation}")]);
        eventually("all is published", async || {
            restored.get("/readyz").await.ok()["lag"]["feed"] == 0
        })
        .await;
    }
    assert_eq!(tally(origins.iter().filter_map(|note| note.lines().next())).len(), 3);
}
