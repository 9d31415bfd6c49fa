//! What a flood does to real users, to lag and to memory, and what too many logins do.

use std::time::Duration;

use serde_json::json;

use crate::{
    client::{Answer, Load, ROUND, address, fresh},
    compare, percentile,
    rates::rounds,
    setting,
    stage::{PEAK, Stage, guess, is_signed_in, mebibytes, sign_in},
};

const USERS: usize = 400;

pub(crate) async fn run(stage: &Stage) {
    stage.tenant("shop", json!({})).await;
    stage.register("shop", USERS).await;
    let flood = async |pace, time| {
        let load = Load { pace, time, ..Load::of(stage.port, 128) };
        load.run(
            |_| guess("shop", &address(10, fresh())),
            |_, answer| answer.must_be(403, "ip_blocked"),
        )
        .await
        .per_second
    };
    let slowest_login = async |time| {
        let load = Load { pace: Some(20.0), time, ..Load::of(stage.port, 16) };
        let tally = load
            .run(
                |it| sign_in("shop", "login", it % USERS),
                |it, answer| is_signed_in(it % USERS, answer),
            )
            .await;
        percentile(&tally.milliseconds, 99)
    };
    let [quiet, flooded, rates] = rounds(async || {
        stage.drain().await;
        let quiet = slowest_login(2 * ROUND).await;
        let (flooded, rate) =
            tokio::join!(slowest_login(2 * ROUND), flood(Some(3000.0), 2 * ROUND));
        [quiet, flooded, rate]
    })
    .await;
    compare("Login p99 in ms during 3,000 refusals a second", &flooded, "its quiet value", &quiet);

    println!("  the flood reached {rates:.0?} a second");

    let time = Duration::from_secs(setting("FLOOD_SECONDS", 60));
    for pace in [Some(3000.0), None] {
        stage.drain().await;
        let watch = async {
            let mut lags = Vec::new();
            for _ in 0..6 {
                tokio::time::sleep(time / 6).await;
                lags.push(stage.lags().await);
            }
            lags
        };
        let (rate, lags, login) = tokio::join!(flood(pace, time), watch, slowest_login(time));
        println!(
            "{time:?} of {rate:.0} refusals a second: login p99 {login:.0} ms; drained in {:.1?}",
            stage.drain().await
        );
        println!("  lag of [feed, projector, rules, signer] at each sixth: {lags:?}");
    }
    println!("Peak memory so far: {:.0} MiB", mebibytes(stage.node.as_ref().unwrap().id(), PEAK));
    overload(stage).await;
}

async fn overload(stage: &Stage) {
    // With no captcha, each new name costs a hash.
    stage.tenant("rush", json!({"risk_assessment": {"enabled": false}})).await;
    let load = Load { pace: Some(1000.0), time: 2 * ROUND, ..Load::of(stage.port, 900) };
    let is_refused = |_, answer: &Answer<'_>| match answer.status {
        503 => answer.must_be(503, "overloaded"),
        _ => !answer.must_be(401, "invalid_credentials"),
    };
    let refused =
        load.run(|_| guess("rush", &address(100, fresh())), is_refused).await.milliseconds;
    let [median, slow] = [50, 99].map(|percent| percentile(&refused, percent));
    let peak = mebibytes(stage.node.as_ref().unwrap().id(), PEAK);
    println!(
        "Of 10,000 logins in 10 seconds, {} got 503, in {median:.0} ms (p99 {slow:.0}). The rest got a verdict. Peak memory: {peak:.0} MiB",
        refused.len()
    );
}
