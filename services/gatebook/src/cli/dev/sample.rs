//! `gatebook dev --sample`: a day of simulated traffic, so that there is a history to look at.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use anyhow::{Context, Result};
use gatebook_commands::Commands;
use gatebook_context::{Clock, SystemClock};
use gatebook_credentials::token;
use gatebook_domain::{Seconds, Time};
use gatebook_local::Folder;
use gatebook_simulator::{Backend, Guessing, Population};

const DONE: &str = "has_sample";
const HOUR: Seconds = 3600;
/// The people who arrive in each hour, up to the present one.
const ARRIVALS: [usize; 24] =
    [4, 3, 2, 1, 1, 1, 1, 2, 3, 4, 6, 7, 7, 6, 5, 6, 7, 6, 5, 4, 4, 3, 3, 2];
/// The hour of each attack, and its guesses.
const ATTACKS: [(usize, Guessing, usize); 4] = [
    (5, Guessing::OneAddressOneAccount, 30),
    (13, Guessing::OneAddressManyAccounts, 60),
    (19, Guessing::ManyAddressesManyAccounts, 110),
    (23, Guessing::ManyAddressesOneAccount, 25),
];

pub(super) struct Sample {
    is_wanted: bool,
    /// How far the node's clock is behind. It is 0 by the time that the node is ready.
    behind: Arc<AtomicU32>,
}

impl Sample {
    /// Only an empty log can begin yesterday. Any other gets the whole day at once.
    pub(super) fn new(is_wanted: bool, is_empty: bool) -> Self {
        let hours = if is_wanted && is_empty { ARRIVALS.len() as Seconds - 1 } else { 0 };
        Self { is_wanted, behind: Arc::new(AtomicU32::new(hours * HOUR)) }
    }

    pub(super) fn clock(&self) -> Arc<dyn Clock> {
        Arc::new(Behind(Arc::clone(&self.behind)))
    }

    /// Does nothing the second time. Nobody learns the simulated users' password.
    pub(super) async fn fill(
        &self,
        folder: &mut Folder,
        url: &str,
        commands: &Commands,
    ) -> Result<()> {
        if !self.is_wanted || folder.recall(DONE).is_some() {
            return Ok(());
        }
        println!("Filling the tenant with a day of simulated traffic...");
        let backend =
            Backend::new(url, "default", folder.recall("GATEBOOK_APP_KEY").unwrap_or_default())?;
        self.live_a_day(&backend, commands)
            .await
            .context("the sample could not be made; it needs the built-in captcha")?;
        folder.remember(DONE, "yes")
    }

    async fn live_a_day(&self, backend: &Backend, commands: &Commands) -> Result<()> {
        let log =
            commands.store().existing_log(&"default".parse().map_err(anyhow::Error::msg)?).await?;
        let password = token::new_api_secret().expose().to_owned();
        let mut population = Population {
            seed: 1815,
            users: 0,
            logins_each: 4,
            keeps_device_tokens: true,
            password,
        };
        for (hour, arrivals) in ARRIVALS.into_iter().enumerate() {
            self.behind.fetch_min((ARRIVALS.len() - 1 - hour) as Seconds * HOUR, Ordering::Relaxed);
            population.users += arrivals;
            population.live_from(backend, population.users - arrivals).await?;
            for (_, guessing, guesses) in ATTACKS.into_iter().filter(|it| it.0 == hour) {
                // With no time between the hours, guessing at large would leave every new user a captcha.
                let is_rushed = guessing == Guessing::ManyAddressesManyAccounts
                    && self.behind.load(Ordering::Relaxed) == 0;
                guessing.run(backend, &population, if is_rushed { 5 } else { guesses }).await?;
                commands.wait_for_alerts(&log).await?;
            }
        }
        population.forget_password(backend, 0, 2).await?;
        population.forget_password(backend, 1, 5).await
    }
}

/// The system's time, less some seconds.
struct Behind(Arc<AtomicU32>);

impl Clock for Behind {
    fn now(&self) -> Time {
        SystemClock.now() - self.0.load(Ordering::Relaxed)
    }
}
