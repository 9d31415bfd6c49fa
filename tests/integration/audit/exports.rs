//! Exports for other programs, the record of who looked, and paging beside writes.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::kit::*;

#[tokio::test]
async fn csv_has_every_event_and_no_formula() {
    let app = TestApp::new().await;
    let ada = app.register("zoë@example.com").await;
    app.with_header("user-agent", "@SUM(1,2)").login("=1+1", "wrong").await;
    app.admin
        .post(&format!("users/{}/disable", ada.id), json!({"reason": "-2, \"quoted\"\nand on"}))
        .await
        .ok();
    app.pad_log(1200).await;
    app.admin.history().await;

    let export = app.admin.export("format=csv").await;
    let mut reader = csv::Reader::from_reader(export.strip_prefix('\u{feff}').unwrap().as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> =
        reader.deserialize().map(Result::unwrap).collect();
    let ids: Vec<_> = rows.iter().map(|row| row["id"].as_str()).collect();
    assert_eq!(ids, column(&app.admin.events("limit=1000").await, "/id"));
    let cells: Vec<_> = rows.iter().flat_map(|row| row.values()).map(String::as_str).collect();
    assert!(cells.iter().all(|cell| !cell.starts_with(['=', '+', '-', '@'])));
    for cell in ["zoë@example.com", "'=1+1", "'@SUM(1,2)", "'-2, \"quoted\"\nand on"] {
        assert!(cells.contains(&cell), "{cell}");
    }
    assert_eq!(app.admin.export("format=csv&type=MfaReset").await.lines().count(), 1);
    assert!(
        app.admin
            .export("format=csv&order=desc")
            .await
            .lines()
            .nth(1)
            .unwrap()
            .contains("EventsExported")
    );
}

#[tokio::test]
async fn ocsf_has_what_its_classes_require() {
    let app = TestApp::with(json!({"lockout": {"threshold": 1}})).await;
    let ada = app.register(ADA).await;
    for (name, secret) in [(ADA, PASSWORD), (ADA, "wrong"), ("nobody", "wrong")] {
        app.login(name, secret).await;
    }
    ada.session.delete("session").await.ok();

    let records = parse_lines(&app.admin.export("format=ocsf").await);
    assert_eq!(column(&records, "/metadata/uid"), column(&app.admin.events("").await, "/id"));
    let number = |record: &Value, field: &str| record[field].as_i64().unwrap();
    for record in &records {
        let class = number(record, "class_uid");
        assert_eq!(number(record, "type_uid"), class * 100 + number(record, "activity_id"));
        assert_eq!(
            (number(record, "time"), &record["metadata"]["version"]),
            (app.now().utc().timestamp_millis(), &json!("1.8.0"))
        );
        assert!(
            class == 0
                || record["category_uid"] == 3
                    && (record["user"]["uid"].is_string() || record["user"]["name"].is_string())
        );
        assert!(class != 3002 || record["service"]["name"].is_string());
    }
    let named = records.iter().filter(|record| record["activity_id"] != 99);
    let kinds: Vec<_> =
        named.map(|record| (number(record, "type_uid"), number(record, "status_id"))).collect();
    assert_eq!(
        kinds,
        [(300101, 1), (300201, 1), (300201, 2), (300109, 1), (300201, 2), (300109, 1), (300202, 1)]
    );
}

#[tokio::test]
async fn exports_and_searches_for_a_person_or_an_address_are_recorded() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let made = app.admin.post("keys", json!({"role": "auditor", "name": "review"})).await.ok();
    let auditor = app.with_key(&text(&made["key"]));
    let own = auditor.events(&format!("user_id={}", ada.id)).await;
    for path in [
        "events?identifier=ADA@example.com",
        "events?ip=127.0.0.0/8",
        "users?identifier=ada@example.com",
        "events?identifier=nobody",
        "events?type=UserRegistered",
    ] {
        auditor.get(path).await.ok();
    }
    auditor.export("format=csv&outcome=locked").await;
    auditor.get("events/export?format=xml").await.refused(400, "invalid_request");

    let records = auditor.events("type=HistorySearched,EventsExported").await;
    assert!(records.iter().all(|record| record["actor"]["id"] == made["id"]));
    let first = &own[0]["position"];
    let expected = json!([
        {"user_id": ada.id},
        {"user_id": ada.id, "by_identifier": true, "first_found": first},
        {"ip_prefix": 8, "first_found": first},
        {"user_id": ada.id, "by_identifier": true},
        {"by_identifier": true},
        {"types": ["UserRegistered"]},
        {"outcome": "locked"},
    ]);
    assert_eq!(records.iter().map(|it| it["data"]["filter"].clone()).collect::<Value>(), expected);
    assert_eq!(auditor.events(&format!("identifier={ADA}&limit=1")).await, own);
}

#[tokio::test]
async fn paging_either_way_beside_writes_gives_each_event_once() {
    let app = TestApp::new().await;
    app.pad_log(100).await;
    for filter in ["", "outcome=rate_limited", "from=2020-01-01&type=LoginAttempted"] {
        let done = AtomicBool::new(false);
        let write = async || {
            for _ in (0..60).take_while(|_| !done.load(Ordering::SeqCst)) {
                app.pad_log(2).await;
            }
        };
        let read = async {
            let before = app.admin.events(&format!("{filter}&limit=1000")).await.len();
            let (up, down) =
                (format!("{filter}&limit=13"), format!("{filter}&limit=13&order=desc"));
            let pages = tokio::join!(app.admin.events(&up), app.admin.events(&down));
            done.store(true, Ordering::SeqCst);
            (before, pages)
        };
        let ((before, (up, mut down)), ..) = tokio::join!(read, write(), write());
        down.reverse();
        let all = app.admin.events(&format!("{filter}&limit=1000")).await;
        assert!(
            up.len() >= before
                && down.len() >= before
                && all.starts_with(&up)
                && all.starts_with(&down)
        );
    }
}

/// Postgres counts the rows that it reads, so this needs no clock.
#[tokio::test]
async fn no_filter_reads_the_events_that_it_leaves_out() {
    let app = TestApp::builder()
        .roles(&[gatebook::NodeRole::Api, gatebook::NodeRole::Projector])
        .start()
        .await;
    app.pad_log(12_000).await;
    app.advance(3600);
    let ada = app.register(ADA).await;
    app.login(ADA, "wrong").await;
    eventually("all is projected", async || {
        app.number("SELECT count(*) FROM event_index WHERE outcome = 'wrong_secret'").await == 1
    })
    .await;
    app.sql("ANALYZE").await.unwrap();
    let rows_read = async || {
        // A connection reports its counts when it ends.
        let others = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'gatebook'";
        app.sql(&format!("SELECT pg_terminate_backend(pid, 5000) {others}")).await.unwrap();
        app.number("SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'event_index'").await
    };
    let before = rows_read().await;

    let (process, node) =
        app.serve_with(|command| _ = command.args(["--roles", "audit,projector"])).await;
    let (user, from) = (format!("user_id={}", ada.id), format!("from={}", app.now()));
    for filter in [
        "type=UserRegistered",
        "outcome=wrong_secret",
        "identifier=ada@example.com",
        "ip=127.0.0.1",
        "ip=127.0.0.0/8",
        &user,
        &from,
    ] {
        assert!(!app.admin.at_node(&node).events(filter).await.is_empty(), "{filter}");
    }
    process.terminate().await;
    let read = rows_read().await - before;
    assert!((10..1500).contains(&read), "{read}");
}

#[tokio::test]
async fn the_last_time_that_can_be_written_harms_nothing() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    app.admin
        .post(
            "ip-blocks",
            json!({"ip_address": "203.0.113.1", "expires_at": "9999-12-31T23:59:59-05:00"}),
        )
        .await
        .ok();
    let everything = format!("user_id={}&from=0000-01-01T00:00:00%2B01:00&to=9999-12-31", ada.id);
    assert_eq!(app.admin.events(&everything).await.len(), 3);
    assert_eq!(app.admin.events(&everything).await.len(), 3);
}
