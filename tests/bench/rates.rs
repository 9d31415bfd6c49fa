//! Gatebook and its peers, in alternating rounds.

use std::{
    thread,
    time::{Duration, Instant},
};

use argon2_rust::{Algorithm, Argon2, Params, Version, params::Memory};
use serde_json::json;

use crate::{
    client::{Answer, Connection, Load, ROUND, address, fresh, get, post},
    compare,
    peers::{self, Peer},
    setting,
    stage::{PASSWORD, PROPORTIONAL, Stage, email, guess, is_signed_in, mebibytes, sign_in},
};

const USERS: usize = 400;

/// Runs `round` once to warm up, and then for the figures: a list for each contestant.
pub(crate) async fn rounds<const N: usize>(round: impl AsyncFn() -> [f64; N]) -> [Vec<f64>; N] {
    let mut figures = [const { Vec::new() }; N];
    round().await;
    for _ in 0..setting("ROUNDS", 5) {
        figures.iter_mut().zip(round().await).for_each(|(list, figure)| list.push(figure));
    }
    figures
}

/// Each has had some users sign up or in, and then a quarter of a minute with nothing to do.
pub(crate) async fn memory(stage: &Stage) {
    let (better_auth, django) = (Peer::better_auth(stage, "").await, Peer::django(stage, 16).await);
    stage.tenant("shop", json!({})).await;
    stage.register("shop", 16).await;
    better_auth.sign_up(16).await;
    for user in 0..16 {
        Connection::to(django.port)
            .send(&peers::django(user, PASSWORD))
            .await
            .must_be(200, "session_token");
    }
    tokio::time::sleep(Duration::from_secs(15)).await;
    let [ours, node, python] =
        [stage.node.as_ref().unwrap(), &better_auth.process, &django.process]
            .map(|it| [mebibytes(it.id(), PROPORTIONAL)]);
    compare("MiB at rest", &ours, "better-auth", &node);
    compare("MiB at rest", &ours, "allauth", &python);
    tokio::join!(better_auth.stop(), django.stop());
}

pub(crate) async fn logins(stage: &Stage) {
    let (better_auth, django) =
        (Peer::better_auth(stage, "").await, Peer::django(stage, USERS).await);
    stage.tenant("shop", json!({})).await;
    stage.register("shop", USERS).await;
    better_auth.sign_up(USERS).await;
    let names = |number, answer: &Answer<'_>| {
        answer.must_be(200, &email(number % USERS)) && answer.must_be(200, "token")
    };
    let [bare, ours, node, python] = rounds(async || {
        let bare = hashes_a_second();
        let ours = Load::of(stage.port, 32)
            .run(
                |it| sign_in("shop", "login", it % USERS),
                |it, answer| is_signed_in(it % USERS, answer),
            )
            .await;
        stage.drain().await;
        let node = Load::of(better_auth.port, 32)
            .run(|it| peers::better_auth("sign-in", "192.0.2.1", it % USERS), names)
            .await;
        let python =
            Load::of(django.port, 32).run(|it| peers::django(it % USERS, PASSWORD), names).await;
        [bare, ours.per_second, node.per_second, python.per_second]
    })
    .await;
    for (other, theirs) in
        [("the bare hash rate", bare), ("better-auth", node), ("allauth", python)]
    {
        compare("Logins a second", &ours, other, &theirs);
    }
    stage.weigh_events().await;
    tokio::join!(better_auth.stop(), django.stop());
}

/// The server's kernel, with its memory reused, on one thread per core.
fn hashes_a_second() -> f64 {
    let started = Instant::now();
    let hash_for_a_round = || {
        let params =
            Params::builder().memory(Memory::kib(19_456)).passes(2).lanes(1).build().unwrap();
        let mut hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hasher();
        let hash = |_: &_| {
            hasher.hash_into(PASSWORD.as_bytes(), b"sixteen byte salt", &mut [0; 32]).unwrap();
            started.elapsed() < ROUND
        };
        1 + (0_u32..).take_while(hash).count()
    };
    let count: usize = thread::scope(|scope| {
        let threads: Vec<_> = (0..thread::available_parallelism().unwrap().get())
            .map(|_| scope.spawn(hash_for_a_round))
            .collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    count as f64 / started.elapsed().as_secs_f64()
}

pub(crate) async fn sessions(stage: &Stage) {
    let better_auth = Peer::better_auth(stage, "").await;
    stage.tenant("shop", json!({})).await;
    let (tokens, cookies) = (stage.register("shop", USERS).await, better_auth.sign_up(USERS).await);
    let check =
        |token: &str| get("/v1/tenants/shop/session", &format!("authorization: Bearer {token}"));
    let is_theirs = |number, answer: &Answer<'_>| answer.must_be(200, &email(number % USERS));
    // More than a node remembers, so that each check loads its session and its account.
    stage.tenant("crowd", json!({"guests": {"enabled": true}, "rate_limit": {"per_minute": 1_000_000}, "risk_assessment": {"enabled": false}})).await;
    let guests = std::cell::RefCell::new(Vec::new());
    while guests.borrow().len() < 10_000 {
        let keep = |_, answer: &Answer<'_>| {
            guests
                .borrow_mut()
                .push(answer.json()["session"]["token"].as_str().unwrap().to_owned());
            true
        };
        Load { time: Duration::from_secs(1), ..Load::of(stage.port, 32) }
            .run(|_| post("/v1/tenants/crowd/anonymous", "192.0.2.1", "{}"), keep)
            .await;
    }
    let guests = guests.into_inner();
    let check_guest = |it: usize| {
        get(
            "/v1/tenants/crowd/session?allow_guest=true",
            &format!("authorization: Bearer {}", guests[it % guests.len()]),
        )
    };
    stage.drain().await;

    let [ours, cold, theirs] = rounds(async || {
        let ours = Load::of(stage.port, 64).run(|it| check(&tokens[it % USERS]), is_theirs).await;
        let cold = Load::of(stage.port, 64)
            .run(check_guest, |_, answer| answer.must_be(200, "x-gatebook-user-id"))
            .await;
        let theirs = Load::of(better_auth.port, 64)
            .run(
                |it| get("/api/auth/get-session", &format!("cookie: {}", cookies[it % USERS])),
                is_theirs,
            )
            .await;
        [ours.per_second, cold.per_second, theirs.per_second]
    })
    .await;
    compare("Session checks a second", &ours, "better-auth", &theirs);
    compare("The same, of sessions that were not checked lately", &cold, "better-auth", &theirs);
    let mut connection = Connection::to(stage.port);
    for (request, status) in [
        (check(&tokens[0]), 200),
        (check(&tokens[0]).replace("GET", "DELETE"), 204),
        (check(&tokens[0]), 401),
    ] {
        connection.send(&request).await.must_be(status, "");
    }
    better_auth.stop().await;
}

pub(crate) async fn refusals(stage: &Stage) {
    let (database, memory) =
        (Peer::better_auth(stage, "database").await, Peer::better_auth(stage, "memory").await);
    stage.tenant("shop", json!({"captcha": {"mode": "always"}})).await;
    let recorded = async |first, code| {
        let before = stage.events().await;
        let tally = Load::of(stage.port, 128)
            .run(|_| guess("shop", &address(first, fresh())), |_, answer| answer.must_be(403, code))
            .await;
        assert!(
            stage.events().await - before >= tally.milliseconds.len() as i64,
            "a refusal was not recorded"
        );
        stage.drain().await;
        tally.per_second
    };
    // Its limiter lets three of an address's requests through every 10 seconds. They are not counted.
    let limited = async |peer: &Peer, addresses| {
        let request = |it| peers::better_auth("sign-in", &address(100, it % addresses), 0);
        Load::of(peer.port, 128)
            .run(request, |_, answer| answer.status != 401 && answer.must_be(429, "Too many"))
            .await
            .per_second
    };
    let [blocked, challenged, by_database, one, by_memory] = rounds(async || {
        let many = [
            recorded(10, "ip_blocked").await,
            recorded(100, "captcha_required").await,
            limited(&database, 16).await,
        ];
        let one = Load::of(stage.port, 128)
            .run(|_| guess("shop", "10.0.0.1"), |_, answer| answer.must_be(403, "ip_blocked"))
            .await;
        stage.drain().await;
        [many[0], many[1], many[2], one.per_second, limited(&memory, 1).await]
    })
    .await;
    compare(
        "Recorded refusals a second, each of a new address in a blocked range",
        &blocked,
        "better-auth's database limiter",
        &by_database,
    );
    compare(
        "The same, each of a new address and name that lacks a captcha",
        &challenged,
        "better-auth's database limiter",
        &by_database,
    );
    compare(
        "Refusals a second of one blocked address",
        &one,
        "better-auth's memory limiter",
        &by_memory,
    );
    tokio::join!(database.stop(), memory.stop());
}
