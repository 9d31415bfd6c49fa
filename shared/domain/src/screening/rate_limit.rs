use crate::{Seconds, Time};

const MICROS: i64 = 1_000_000;
const MINUTE: i64 = 60 * MICROS;

/// A bucket of requests that refills evenly, as the microsecond when it will be whole again.
#[derive(Clone, Copy, Debug, Default)]
pub struct Allowance(i64);

impl Allowance {
    /// An error is the seconds to wait.
    pub fn take(&mut self, per_minute: u32, now: Time) -> Result<(), Seconds> {
        let now = now.utc().timestamp_micros();
        let after = now.max(self.0) + Self::cost(per_minute);
        match u64::try_from(after - now - MINUTE) {
            Ok(wait @ 1..) => Err(wait.div_ceil(MICROS.cast_unsigned()) as Seconds),
            _ => {
                self.0 = after;
                Ok(())
            }
        }
    }

    pub fn give_back(&mut self, per_minute: u32) {
        self.0 -= Self::cost(per_minute);
    }

    pub fn is_whole(self, now: Time) -> bool {
        self.0 <= now.utc().timestamp_micros()
    }

    fn cost(per_minute: u32) -> i64 {
        MINUTE / i64::from(per_minute.max(1))
    }
}
