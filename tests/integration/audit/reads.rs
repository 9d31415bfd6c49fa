//! Every read of personal data is recorded, and repeats are folded.

use crate::kit::*;

/// Reading these shows nobody, and so records nothing.
async fn records(app: &TestApp) -> Vec<Value> {
    app.admin.events("type=HistorySearched").await
}

#[tokio::test]
async fn each_view_of_the_api_and_the_console_is_recorded_before_it_is_answered() {
    let app = TestApp::with(alerting(no_captcha())).await;
    let ada = app.register(ADA).await;
    at_once(6, async |_| app.login(ADA, "wrong").await).await;
    app.admin.alerts().await;
    let key = app.admin.post("keys", json!({"role": "auditor", "name": "reader"})).await.ok();
    let auditor = app.with_key(&text(&key["key"]));
    let browser = Visitor::at_console(&app).await;
    let user = format!("users/{}", ada.id);
    let attempt = app.admin.events("type=LoginAttempted").await[0]["position"].clone();

    let api = [(user.clone(), "user"), (format!("{user}?at={}", app.now()), "user")];
    let lists = ["users", "lockouts", "events", "alerts"].map(|view| (view.to_owned(), view));
    for (path, view) in api.into_iter().chain(lists) {
        let before = records(&app).await.len();
        auditor.get(&path).await.ok();
        let new = records(&app).await.split_off(before);
        assert_eq!(
            (column(&new, "/data/view"), column(&new, "/actor/id")),
            (vec![view], vec![&*text(&key["id"])]),
            "{path}"
        );
        assert_eq!(new[0]["data"]["filter"]["user_id"].is_string(), view == "user");
    }
    let event = format!("events/{attempt}");
    for (path, view) in [
        ("?range=1+hour", "overview"),
        ("/users", "users"),
        (&format!("/{user}"), "user"),
        ("/events", "events"),
        (&format!("/{event}"), "event"),
    ] {
        let before = records(&app).await.len();
        assert!(
            browser.open(&format!("/console/{}{path}", app.tenant)).await.html.contains(ADA),
            "{path}"
        );
        assert!(column(&records(&app).await[before..], "/data/view").contains(&view), "{path}");
    }
    let before = records(&app).await.len();
    auditor.post("backtests", json!({"config": {"lockout": {"threshold": 2}}})).await.ok();
    assert_eq!(column(&records(&app).await[before..], "/data/view"), ["backtest"]);
}

#[tokio::test]
async fn polling_costs_two_events_in_five_minutes_and_does_not_feed_on_itself() {
    let app = TestApp::new().await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace").await);
    let polls = at_once(20, async |_| app.admin.get(&format!("users/{}", ada.id)).await).await;
    assert_eq!((polls, records(&app).await.len()), (counts([("ok", 20)]), 1));
    app.admin.get(&format!("users/{}", grace.id)).await.ok();
    app.operator.get(&format!("users/{}", ada.id)).await.ok();
    assert_eq!(records(&app).await.len(), 3);

    app.advance(300);
    eventually("the repeats are recorded", async || records(&app).await.len() == 4).await;
    let folded = records(&app).await.remove(3)["data"].take();
    assert_eq!((&folded["repeats"], &folded["filter"]["user_id"]), (&json!(19), &json!(ada.id)));

    let mut cursor = json!(0);
    for _ in 0..10 {
        let page = app.admin.get(&format!("events?cursor={cursor}")).await.ok();
        cursor = page["events"]
            .as_array()
            .unwrap()
            .last()
            .map_or(cursor, |last| last["position"].clone());
        app.advance(300);
    }
    assert_eq!(records(&app).await.len(), 5);
}

#[tokio::test]
async fn a_read_that_shows_more_or_another_time_is_no_repeat() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    app.register("grace").await;
    let registered = app.now();
    app.advance(60);
    let at = |seconds| format!("users/{}?at={}", ada.id, registered + seconds);
    let reads = [
        "users?limit=1",
        "users?limit=2",
        "events?limit=40",
        "events?limit=50",
        "events?limit=40&order=desc",
        &at(0),
        &at(1),
    ];
    for (count, path) in (1..).zip(reads) {
        app.admin.get(path).await.ok();
        app.admin.get(path).await.ok();
        assert_eq!(records(&app).await.len(), count, "{path}");
    }
}
