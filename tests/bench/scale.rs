//! Whether a login costs more after a long history, or among many users or tenants.

use std::{fs, time::Instant};

use gatebook_context::system_origin;
use gatebook_domain::event::{LoginAttempted, Method, Outcome, Purpose};
use serde_json::json;

use crate::{
    client::Connection,
    compare, percentile,
    process::Process,
    rates::rounds,
    setting,
    stage::{PEAK, Stage, email, is_signed_in, mebibytes, sign_in},
};

/// A second stage stays new, and logins alternate between the two.
pub(crate) async fn run(stage: &mut Stage) {
    let new = Stage::start().await;
    for stage in [&new, &*stage] {
        // One user signs in again and again, which would meet the captcha.
        stage.tenant("shop", json!({"risk_assessment": {"monitor_only": true}})).await;
        stage.register("shop", 2).await;
    }
    lengthen(stage, 100_000).await;
    measure("Median login in ms, with 100,000 past events", (stage, 1), &new).await;
    import(stage, setting("USERS", 1_000_000)).await;
    measure("The same, for a new user among those", (stage, 0), &new).await;
    for tenant in 0..1000 {
        stage.tenant(&format!("tenant{tenant}"), json!({})).await;
    }
    measure("The same, among 1,000 tenants as well", (stage, 0), &new).await;
    new.stop().await;
}

async fn measure(what: &str, (stage, user): (&Stage, usize), new: &Stage) {
    stage.drain().await;
    stage.sql("CHECKPOINT").await;
    let [ours, theirs] = rounds(async || {
        let mut sides = [(stage, user), (new, 0)]
            .map(|(stage, user)| (Connection::to(stage.port), user, Vec::new()));
        for _ in 0..100 {
            for (connection, user, milliseconds) in &mut sides {
                let started = Instant::now();
                is_signed_in(*user, &connection.send(&sign_in("shop", "login", *user)).await);
                milliseconds.push(started.elapsed().as_secs_f64() * 1000.0);
            }
        }
        sides.map(|(.., milliseconds)| percentile(&milliseconds, 50))
    })
    .await;
    compare(what, &ours, "a new user's in a new database", &theirs);
}

async fn lengthen(stage: &Stage, events: usize) {
    let log = stage.log("shop").await;
    let mut account = log.find_user(&email(1).parse().unwrap()).await.unwrap().unwrap();
    for _ in 0..events / 1000 {
        let mut change = log.change(&system_origin(), chrono::Utc::now().into()).await.unwrap();
        for _ in 0..1000 {
            change
                .record(
                    &mut account,
                    LoginAttempted::new(Purpose::Login, Method::Password, Outcome::Accepted).into(),
                )
                .unwrap();
        }
        change.commit().await.unwrap();
    }
}

async fn import(stage: &mut Stage, users: u64) {
    let hash = format!("$2b$10${}", ".".repeat(53));
    let rows: String =
        (0..users).map(|user| format!("imported{user}@example.com,{hash}\n")).collect();
    fs::write(stage.file("users.csv"), format!("email,password_hash\n{rows}")).unwrap();
    stage.stop_node().await;
    let (mut import, started) =
        (stage.command(&["users", "import", "--tenant", "shop"]), Instant::now());
    import.arg(stage.file("users.csv"));
    let (import, mut peak) = (Process::start(import), 0.0_f64);
    while import.output().is_empty() {
        peak = peak.max(mebibytes(import.id(), PEAK));
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    assert!(import.output().starts_with(&format!("Imported: {users}.")), "{}", import.output());
    println!("Importing {users} users: {:.0?}, in {peak:.0} MiB at most", started.elapsed());
    stage.skip_feed().await;
    stage.serve(&[]).await;
    stage.drain().await;
    stage.sql("VACUUM ANALYZE").await;
}
