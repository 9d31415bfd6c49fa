//! Where and when an account usually signs in. Only finished sign-ins teach it, so that someone
//! with the password and no second factor cannot make themselves look familiar.

use chrono::Timelike;
use serde::{Deserialize, Serialize};

use crate::Time;

const MAX_COUNTRIES: usize = 10;
/// With fewer sign-ins than this, no hour is unusual.
const ENOUGH_SIGN_INS: u32 = 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Habits {
    /// The latest comes last.
    countries: Vec<String>,
    /// Sign-ins by hour in UTC. All are halved when one is full, so that old habits fade.
    hours: [u8; 24],
}

impl Habits {
    pub(crate) fn learn(&mut self, country: Option<&str>, time: Time) {
        if let Some(country) = country {
            self.countries.retain(|known| known != country);
            self.countries.push(country.to_owned());
            self.countries.drain(..self.countries.len().saturating_sub(MAX_COUNTRIES));
        }
        let hour = time.utc().hour() as usize;
        if self.hours[hour] == u8::MAX {
            self.hours = self.hours.map(|count| count / 2);
        }
        self.hours[hour] += 1;
    }

    /// The first country that an account is seen in is not new.
    pub fn is_new_country(&self, country: Option<&str>) -> bool {
        !self.countries.is_empty()
            && country.is_some_and(|it| self.countries.iter().all(|known| known != it))
    }

    /// Whether no sign-in has come within two hours of this one.
    pub fn is_unusual_hour(&self, time: Time) -> bool {
        let hour = time.utc().hour() as usize;
        self.hours.iter().copied().map(u32::from).sum::<u32>() >= ENOUGH_SIGN_INS
            && (22..=26).all(|offset| self.hours[(hour + offset) % 24] == 0)
    }
}
