//! `gatebook dev --sample`: simulated traffic, so that there is a history to look at.

use anyhow::{Context, Result};
use gatebook_credentials::token;
use gatebook_local::Folder;
use gatebook_simulator::{Backend, Guessing, Population};

const DONE: &str = "has_sample";

/// Does nothing the second time. Nobody learns the simulated users' password.
pub(super) async fn fill(folder: &mut Folder, url: &str) -> Result<()> {
    if folder.recall(DONE).is_some() {
        return Ok(());
    }
    println!("Filling the tenant with simulated traffic...");
    let backend =
        Backend::new(url, "default", folder.recall("GATEBOOK_APP_KEY").unwrap_or_default())?;
    let password = token::new_api_secret().expose().to_owned();
    let population =
        Population { seed: 1815, users: 60, logins_each: 5, keeps_device_tokens: true, password };
    let simulate = async {
        population.live(&backend).await?;
        for guessing in Guessing::ALL {
            // More of these would have every new user meet a captcha for the next few minutes.
            let guesses = if guessing == Guessing::ManyAddressesManyAccounts { 5 } else { 60 };
            guessing.run(&backend, &population, guesses).await?;
        }
        anyhow::Ok(())
    };
    simulate.await.context("the sample could not be made; it needs the built-in captcha")?;
    folder.remember(DONE, "yes")
}
