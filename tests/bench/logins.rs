//! Logins a second beside the bare Argon2id rate, in alternating rounds on the same cores.
//!
//! The server is the release binary under `gatebook dev`, at default settings, with every role
//! running and Postgres syncing to disk. The load generator shares the machine with it.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a benchmark that goes wrong should stop")]

#[path = "../integration/kit/process.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod process;

use std::{
    thread,
    time::{Duration, Instant},
};

use argon2_rust::{Algorithm, Argon2, Params, Version, params::Memory};
use futures_util::future::join_all;
use reqwest::Client;
use serde_json::{Value, json};

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(5);
const USERS_PER_CORE: usize = 16;
const PASSWORD: &str = "a long walk to the gate";

struct Load {
    client: Client,
    tenant_url: String,
    app_key: String,
    users: usize,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let cores = thread::available_parallelism().unwrap().get();
    let folder = tempfile::tempdir().unwrap();
    let (server, env) = process::dev(folder.path(), |_| {}).await;
    let load = Load {
        client: process::http_client(),
        tenant_url: format!("{}/v1/tenants/default", env["GATEBOOK_URL"]),
        app_key: env["GATEBOOK_APP_KEY"].clone(),
        users: cores * USERS_PER_CORE,
    };
    join_all((0..load.users).map(|user| load.post("register", user))).await;
    load.logins_a_second().await;

    println!("{cores} cores, {} clients, Argon2id m=19456 t=2 p=1", load.users);
    println!("{:>6} {:>10} {:>10} {:>7}", "round", "hashes/s", "logins/s", "ratio");
    let mut ratios = Vec::new();
    for round in 1..=ROUNDS {
        let (hashes, logins) = (hashes_a_second(cores), load.logins_a_second().await);
        println!("{round:>6} {hashes:>10.0} {logins:>10.0} {:>6.0}%", 100.0 * logins / hashes);
        ratios.push(logins / hashes);
        // The projector and the broker finish their work before the bare rate is taken again.
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    ratios.sort_by(f64::total_cmp);
    println!(
        "Logins reach {:.0}% of the bare hash rate (the median round).",
        100.0 * ratios[ROUNDS / 2]
    );
    server.terminate().await;
}

/// The same kernel as the server's, with its memory reused, on one thread per core.
fn hashes_a_second(cores: usize) -> f64 {
    let started = Instant::now();
    let hash_for_a_round = || {
        let params =
            Params::builder().memory(Memory::kib(19_456)).passes(2).lanes(1).build().unwrap();
        let mut hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hasher();
        let mut count = 0;
        while started.elapsed() < ROUND {
            hasher.hash_into(PASSWORD.as_bytes(), b"sixteen byte salt", &mut [0; 32]).unwrap();
            count += 1;
        }
        count
    };
    let count: u32 = thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(hash_for_a_round)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    f64::from(count) / started.elapsed().as_secs_f64()
}

impl Load {
    async fn logins_a_second(&self) -> f64 {
        let started = Instant::now();
        let log_in_for_a_round = async |user| {
            let mut count = 0;
            while started.elapsed() < ROUND {
                self.post("login", user).await;
                count += 1;
            }
            count
        };
        let count: u32 = join_all((0..self.users).map(log_in_for_a_round)).await.into_iter().sum();
        f64::from(count) / started.elapsed().as_secs_f64()
    }

    /// Counts only an answer that holds a session for the right user.
    async fn post(&self, route: &str, user: usize) {
        let email = format!("user{user}@example.com");
        let context = json!({"ip": format!("2001:db8:{user:x}::1"), "user_agent": "bench"});
        let request = self
            .client
            .post(format!("{}/{route}", self.tenant_url))
            .header("x-api-key", &self.app_key);
        let request =
            request.json(&json!({"identifier": email, "secret": PASSWORD, "context": context}));
        let answer: Value = request.send().await.unwrap().json().await.unwrap();
        assert!(
            answer["user"]["email"] == email && answer["session"]["token"].is_string(),
            "{answer}"
        );
    }
}
