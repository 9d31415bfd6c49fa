use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
};

use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};
use utoipa::ToSchema;

pub type Seconds = u32;

/// An instant, to the microsecond, so that it is the same in JSON and in Postgres. It stays within
/// the years 1 to 9999, since RFC 3339 cannot write others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, ToSchema)]
#[schema(value_type = String, format = DateTime, example = "2026-12-21T09:30:00.123456Z")]
pub struct Time(DateTime<Utc>);

impl Time {
    pub fn utc(self) -> DateTime<Utc> {
        self.0
    }

    pub fn unix(self) -> i64 {
        self.0.timestamp()
    }

    /// Rounded up, so that waiting this long is always enough.
    pub fn seconds_until(self, later: Self) -> Seconds {
        let wait = later.0 - self.0 + TimeDelta::microseconds(999_999);
        Seconds::try_from(wait.num_seconds().max(0)).unwrap_or(Seconds::MAX)
    }
}

impl From<DateTime<Utc>> for Time {
    fn from(instant: DateTime<Utc>) -> Self {
        const FIRST: DateTime<Utc> = DateTime::from_timestamp(-62_135_596_800, 0).unwrap();
        const LAST: DateTime<Utc> = DateTime::from_timestamp(253_402_300_799, 999_999_000).unwrap();
        Self(instant.trunc_subsecs(6).clamp(FIRST, LAST))
    }
}

impl Add<Seconds> for Time {
    type Output = Self;

    fn add(self, seconds: Seconds) -> Self {
        (self.0 + TimeDelta::seconds(seconds.into())).into()
    }
}

impl Sub<Seconds> for Time {
    type Output = Self;

    fn sub(self, seconds: Seconds) -> Self {
        (self.0 - TimeDelta::seconds(seconds.into())).into()
    }
}

impl FromStr for Time {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        DateTime::parse_from_rfc3339(text)
            .map(|instant| instant.to_utc().into())
            .map_err(|_| "must be an RFC 3339 time, such as 2026-12-21T09:30:00Z")
    }
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.to_rfc3339_opts(SecondsFormat::Micros, true))
    }
}

crate::input::serde_as_text!(Time);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_time_can_be_read_back() {
        for text in
            ["9999-12-31T23:59:59-05:00", "0000-01-01T00:00:00+01:00", "2016-12-31T23:59:60Z"]
        {
            let time: Time = text.parse().unwrap();
            for time in [time, time + Seconds::MAX, time - Seconds::MAX] {
                assert_eq!(time.to_string().parse(), Ok(time));
            }
        }
    }

    #[test]
    fn a_time_is_written_in_utc_with_six_digits() {
        let time: Time = "2026-12-21T10:30:00+01:00".parse().unwrap();
        assert_eq!(time.to_string(), "2026-12-21T09:30:00.000000Z");
    }

    #[test]
    fn a_wait_is_rounded_up_and_never_negative() {
        let start: Time = "2026-12-21T09:30:00Z".parse().unwrap();
        let soon: Time = "2026-12-21T09:30:01.000001Z".parse().unwrap();
        assert_eq!(start.seconds_until(soon), 2);
        assert_eq!(start.seconds_until(start + 5), 5);
        assert_eq!(soon.seconds_until(start), 0);
    }
}
