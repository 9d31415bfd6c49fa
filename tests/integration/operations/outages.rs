//! What happens when the broker or the database is slow or away.

use crate::kit::*;

async fn publisher(api: &Api) -> Value {
    api.get("/readyz").await.ok()["publisher"].take()
}

#[tokio::test]
async fn logins_go_on_without_the_broker_and_every_event_arrives_when_it_returns() {
    let link = Proxy::to(&broker_url().await).await;
    let app = TestApp::builder().broker(&link.url).start().await;
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    let ada = app.register(ADA).await;
    eventually("it publishes", async || publisher(&app).await == "publishing").await;

    link.cut();
    assert_eq!(at_once(20, async |_| app.login(ADA, PASSWORD).await).await, counts([("ok", 20)]));
    eventually("it says that it waits", async || publisher(&app).await == "waiting").await;
    link.restore();

    let history = app.admin.events(&format!("user_id={}", ada.id)).await;
    assert_eq!(history.len(), 63);
    assert!(consumer.through(history.last().unwrap()).await.ends_with(&history));
}

#[tokio::test]
async fn another_node_takes_over_publishing() {
    let (app, broker) = (TestApp::new().await, broker_url().await);
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    let (first, node) = app.serve_with(|it| _ = it.env("AMQP_URL", &broker)).await;
    eventually("the first publishes", async || publisher(&node).await == "publishing").await;
    let (_second, node) = app.serve_with(|it| _ = it.env("AMQP_URL", &broker)).await;
    eventually("the second stands by", async || publisher(&node).await == "standby").await;

    first.signal(nix::sys::signal::Signal::SIGKILL).await;
    app.register(ADA).await;

    let history = app.admin.events("").await;
    assert_eq!(consumer.through(history.last().unwrap()).await, history);
}

/// The first registration has its positions, and then cannot commit until the test lets go of a lock.
const HOLD_FIRST_COMMIT: &str = "
    CREATE SEQUENCE registrations;
    CREATE FUNCTION hold_back() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF nextval('registrations') = 1 THEN PERFORM pg_advisory_xact_lock(1815); END IF;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER hold_back AFTER INSERT ON events INITIALLY DEFERRED FOR EACH ROW
        WHEN (position('UserRegistered' IN NEW.leaf) > 0) EXECUTE FUNCTION hold_back()";

#[tokio::test]
async fn no_reader_skips_a_commit_that_is_held_back() {
    let app = TestApp::builder().broker(&broker_url().await).start().await;
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    let (_process, other) = app.serve().await;
    app.sql(HOLD_FIRST_COMMIT).await.unwrap();

    let mut holder = app.connection().await;
    sqlx::raw_sql("SELECT pg_advisory_lock(1815)").execute(&mut holder).await.unwrap();
    let waiting = async |what, count| {
        let query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        eventually(what, async || app.number(query).await >= count).await;
    };
    let overtake = async {
        waiting("the first commit is held", 1).await;
        let let_go = async {
            waiting("the second commit waits behind it", 2).await;
            drop(holder);
        };
        tokio::join!(other.register("grace@example.com"), let_go)
    };
    let follow = async {
        let mut seen: Vec<Value> = Vec::new();
        eventually("a reader has seen both sessions", async || {
            let cursor =
                seen.last().map_or(String::new(), |it| format!("cursor={}", it["position"]));
            let mut page = app.admin.get(&format!("events?{cursor}")).await.ok();
            seen.append(page["events"].as_array_mut().unwrap());
            seen.iter().filter(|event| event["type"] == "SessionStarted").count() == 2
        })
        .await;
        seen
    };
    let (_, _, followed) = tokio::join!(app.register(ADA), overtake, follow);

    let history = app.admin.events("").await;
    let (seen, later) = history.split_at(followed.len());
    assert_eq!(followed, seen);
    assert!(later.iter().all(|event| event["type"] == "HistorySearched"));
    let registrations = app.admin.events("type=UserRegistered").await;
    assert_eq!(column(&registrations, "/personal/email"), [ADA, "grace@example.com"]);
    assert!(
        consumer.through(history.last().unwrap()).await.ends_with(&history[history.len() - 4..])
    );
}

#[tokio::test]
async fn without_postgres_nothing_is_granted() {
    let link = Proxy::to(&new_database().await).await;
    let app = TestApp::builder().database(&link.url).start().await;
    let ada = app.register(ADA).await;

    link.cut();
    let (login, session, ready, history) = tokio::join!(
        app.login(ADA, PASSWORD),
        ada.session.get("session"),
        app.get("/readyz"),
        app.admin.get("events")
    );
    for reply in [login, session, ready, history] {
        reply.refused(503, "unavailable");
    }
    app.get("/healthz").await.ok();
    let head = async |path| app.request(reqwest::Method::HEAD, path).send().await.unwrap().status();
    assert_eq!([head("/healthz").await, head("/readyz").await], [200, 503]);

    link.restore();
    eventually("logins work again", async || app.login(ADA, PASSWORD).await.status == 200).await;
    eventually("it is ready", async || head("/readyz").await == 200).await;
}

#[tokio::test]
async fn a_verdict_that_cannot_be_recorded_is_not_given() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    app.sql("ALTER TABLE events ADD CONSTRAINT disk_full CHECK (false) NOT VALID").await.unwrap();

    let (right, wrong) = tokio::join!(app.login(ADA, PASSWORD), app.login(ADA, "wrong"));

    assert_eq!(
        right.refused(503, "unavailable")["detail"],
        wrong.refused(503, "unavailable")["detail"]
    );
}

#[tokio::test]
async fn a_commit_whose_reply_is_lost_counts_once() {
    let link = Proxy::to(&format!("{}?sslmode=disable", new_database().await)).await;
    let app = TestApp::builder().database(&link.url).start().await;
    app.register(ADA).await;

    link.lose_reply_to_next("SessionStarted");
    let token = text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]);

    assert!(link.has_lost_reply());
    app.with_session(&token).get("session").await.ok();
    assert_eq!(app.outcomes().await, counts([("accepted", 1)]));
    assert_eq!(app.admin.events("type=SessionStarted").await.len(), 2);
}
