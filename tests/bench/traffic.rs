//! What the default settings do to simulated users and guessers, and what a flood does to memory.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a benchmark that goes wrong should stop")]

#[path = "../integration/kit/process.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod process;

use std::collections::HashMap;

use futures_util::{StreamExt, stream};
use gatebook_simulator::{Backend, Guessing, Population};
use serde_json::{Value, json};

const GUESSES: usize = 1000;

struct Server(HashMap<String, String>);

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let folder = tempfile::tempdir().unwrap();
    // Without a broker, since memory and verdicts do not depend on it.
    let (process, env) = process::dev(folder.path(), |it| {
        _ = it.env("GATEBOOK_RABBITMQ_BIN", "/").env("GATEBOOK_LOG", "warn")
    })
    .await;
    let server = Server(env);
    let population = |keeps_device_tokens| Population {
        seed: 2026,
        users: 200,
        logins_each: 5,
        keeps_device_tokens,
        password: "a long walk to the gate".to_owned(),
    };

    for (name, keeps_device_tokens) in
        [("with-device-tokens", true), ("without-device-tokens", false)]
    {
        let report =
            population(keeps_device_tokens).live(&server.tenant(name).await).await.unwrap();
        println!("{name}: {report:?}");
    }
    for (number, guessing) in Guessing::ALL.into_iter().enumerate() {
        let (backend, victims) = (
            server.tenant(&format!("guessed-{number}")).await,
            Population { logins_each: 0, ..population(true) },
        );
        victims.live(&backend).await.unwrap();
        println!("{guessing:?}: {:?}", guessing.run(&backend, &victims, GUESSES).await.unwrap());
    }

    server.tenant("flooded").await;
    let total = std::env::var("FLOOD").map_or(1_000_000, |count| count.parse().unwrap());
    println!("before the flood: {} MiB", process.resident_mebibytes());
    for quarter in 1..=4 {
        server.flood((quarter - 1) * total / 4..quarter * total / 4).await;
        println!(
            "after {} addresses and names: {} MiB",
            quarter * total / 4,
            process.resident_mebibytes()
        );
    }
    process.terminate().await;
}

impl Server {
    /// Each scenario has a tenant of its own, at default settings.
    async fn tenant(&self, name: &str) -> Backend {
        let (url, key) = (&self.0["GATEBOOK_URL"], &self.0["GATEBOOK_OPERATOR_KEY"]);
        let create =
            process::http_client().post(format!("{url}/v1/tenants")).header("x-api-key", key);
        create.json(&json!({"name": name})).send().await.unwrap().error_for_status().unwrap();
        Backend::new(url, name, key).unwrap()
    }

    async fn flood(&self, guesses: std::ops::Range<u32>) {
        let (client, url) = (
            process::http_client(),
            format!("{}/v1/tenants/flooded/login", self.0["GATEBOOK_URL"]),
        );
        let guess = async |number: u32| {
            let context =
                json!({"ip": format!("2001:db8:{:x}:{:x}::1", number >> 16, number & 0xffff)});
            let body = json!({"identifier": format!("name{number}"), "secret": "a guess", "context": context});
            let request =
                client.post(&url).header("x-api-key", &self.0["GATEBOOK_OPERATOR_KEY"]).json(&body);
            let answer: Value = request.send().await.unwrap().json().await.unwrap();
            assert!(
                answer["code"] == "captcha_required" || answer["code"] == "invalid_credentials",
                "{answer}"
            );
        };
        stream::iter(guesses).for_each_concurrent(128, guess).await;
    }
}
