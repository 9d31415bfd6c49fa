//! What the default settings do to simulated users and guessers.

use gatebook_simulator::{Backend, Guessing, Population};
use serde_json::json;

use crate::stage::{PASSWORD, Stage};

const GUESSES: usize = 1000;

pub(crate) async fn run(stage: &Stage) {
    let tenant = async |name: &str| {
        stage.call("/v1/tenants", Some(json!({"name": name}))).await;
        Backend::new(&format!("http://127.0.0.1:{}", stage.port), name, &stage.key).unwrap()
    };
    let population = |keeps_device_tokens| Population {
        seed: 2026,
        users: 200,
        logins_each: 5,
        keeps_device_tokens,
        password: PASSWORD.to_owned(),
    };
    for (name, keeps_device_tokens) in
        [("with-device-tokens", true), ("without-device-tokens", false)]
    {
        println!(
            "{name}: {:?}",
            population(keeps_device_tokens).live(&tenant(name).await).await.unwrap()
        );
    }
    for (number, guessing) in Guessing::ALL.into_iter().enumerate() {
        let (backend, victims) = (
            tenant(&format!("guessed-{number}")).await,
            Population { logins_each: 0, ..population(true) },
        );
        victims.live(&backend).await.unwrap();
        println!("{guessing:?}: {:?}", guessing.run(&backend, &victims, GUESSES).await.unwrap());
    }
}
