//! The default settings, on simulated traffic.

use gatebook_simulator::{Backend, Guessing, Population};

use crate::kit::*;

#[tokio::test]
async fn ordinary_users_get_in_while_guesses_are_stopped_before_a_hash() {
    let app = TestApp::builder().guarded().start().await;
    let backend = Backend::new(&app.url, &app.tenant, &app.admin.new_key("app").await).unwrap();
    let population = Population {
        seed: 1815,
        users: 80,
        logins_each: 5,
        keeps_device_tokens: true,
        password: PASSWORD.to_owned(),
    };

    let ordinary = population.live(&backend).await.unwrap();
    assert!(
        ordinary.logins == 400 && ordinary.met_captcha <= 8 && ordinary.blocked == 0,
        "{ordinary:?}"
    );

    for guessing in Guessing::ALL {
        let before = app.hashes();
        let report = guessing.run(&backend, &population, 300).await.unwrap();
        assert_eq!((app.hashes() - before) as usize, report.guesses - report.stopped);
        let least = if guessing == Guessing::ManyAddressesManyAccounts { 240 } else { 285 };
        assert!(report.stopped >= least, "{guessing:?}: {report:?}");
        app.advance(600);
    }
}
