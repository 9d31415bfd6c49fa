//! Where a node gets the time from. Tests bring a clock of their own.

use gatebook_domain::Time;
use tokio::time::{Instant, Sleep, sleep_until};

pub trait Clock: Send + Sync {
    fn now(&self) -> Time;

    /// A time that never goes back, for how long something has been kept in memory.
    fn instant(&self) -> Instant {
        Instant::now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        sleep_until(deadline)
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Time {
        chrono::Utc::now().into()
    }
}
