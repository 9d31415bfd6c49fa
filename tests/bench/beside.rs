//! This build beside other builds of Gatebook, in alternating rounds on one database.

use std::{env, path::PathBuf};

use serde_json::json;

use crate::{
    client::{Connection, Load, address, fresh, get, post},
    compare, setting,
    stage::{Stage, email, guess, is_signed_in, sign_in},
};

const USERS: usize = 400;
const LOADS: [&str; 5] = ["logins", "sessions", "blocked", "captcha", "locked"];

/// `BESIDE` lists the other binaries like `PATH`. `LOADS` can name some of the loads.
pub(crate) async fn run(stage: &mut Stage) {
    let others = env::var_os("BESIDE").unwrap_or_else(|| panic!("BESIDE must name another binary"));
    let binaries: Vec<PathBuf> =
        [stage.binary.clone()].into_iter().chain(env::split_paths(&others)).collect();
    let is_wanted = |load: &&str| env::var("LOADS").map_or(true, |it| it.contains(load));
    let loads: Vec<_> = LOADS.into_iter().filter(is_wanted).collect();
    stage.tenant("shop", json!({})).await;
    stage.tenant("guarded", json!({"captcha": {"mode": "always"}})).await;
    stage
        .tenant("locked", json!({"captcha": {"mode": "never"}, "lockout": {"duration": 86_400}}))
        .await;
    let tokens = stage.register("shop", USERS).await;
    stage.register("locked", 1).await;
    for _ in 0..5 {
        Connection::to(stage.port).send(&guess_at_locked_account()).await.must_be(401, "");
    }

    let mut rates = vec![vec![Vec::new(); binaries.len()]; loads.len()];
    for round in 0..setting("ROUNDS", 5) as usize {
        // The order turns, so that no binary always has the shorter log.
        for which in (0..binaries.len()).map(|it| (it + round) % binaries.len()) {
            stage.binary.clone_from(&binaries[which]);
            stage.serve(&[]).await;
            for (load, rates) in loads.iter().zip(&mut rates) {
                stage.drain().await;
                rates[which].push(per_second(stage.port, load, &tokens).await);
            }
        }
    }
    for (load, rates) in loads.iter().zip(rates) {
        for (other, theirs) in binaries.iter().zip(&rates).skip(1) {
            compare(load, &rates[0], &other.display().to_string(), theirs);
        }
    }
}

async fn per_second(port: u16, load: &str, tokens: &[String]) -> f64 {
    let refusals = async |request: &dyn Fn() -> String, status, code| {
        Load::of(port, 128).run(|_| request(), |_, answer| answer.must_be(status, code)).await
    };
    let tally = match load {
        "logins" => {
            Load::of(port, 32)
                .run(
                    |it| sign_in("shop", "login", it % USERS),
                    |it, answer| is_signed_in(it % USERS, answer),
                )
                .await
        }
        "sessions" => {
            let check = |it: usize| {
                get(
                    "/v1/tenants/shop/session",
                    &format!("authorization: Bearer {}", tokens[it % USERS]),
                )
            };
            Load::of(port, 64)
                .run(check, |it, answer| answer.must_be(200, &email(it % USERS)))
                .await
        }
        "blocked" => refusals(&|| guess("guarded", &address(10, fresh())), 403, "ip_blocked").await,
        "captcha" => {
            refusals(&|| guess("guarded", &address(100, fresh())), 403, "captcha_required").await
        }
        _ => refusals(&guess_at_locked_account, 429, "account_locked").await,
    };
    tally.per_second
}

fn guess_at_locked_account() -> String {
    let body = format!(r#"{{"identifier":"{}","secret":"a guess"}}"#, email(0));
    post("/v1/tenants/locked/login", &address(100, fresh()), &body)
}
