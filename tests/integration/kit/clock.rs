//! A node's clock, which stands still until a test moves it.

use std::{
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use gatebook_context::Clock;
use gatebook_domain::Time;
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep_until};

pub(crate) struct TestClock {
    start: Time,
    pub(crate) elapsed: AtomicU32,
    /// The deadline of each wait that the node has asked for.
    pub(crate) deadlines: Mutex<Vec<Instant>>,
}

impl TestClock {
    pub(crate) fn at(start: Time) -> Self {
        Self { start, elapsed: AtomicU32::new(0), deadlines: Mutex::default() }
    }
}

impl Clock for TestClock {
    fn now(&self) -> Time {
        self.start + self.elapsed.load(Ordering::SeqCst)
    }

    /// It also runs by itself, so that a node's caches expire in tests that never move the clock.
    fn instant(&self) -> Instant {
        Instant::now() + Duration::from_secs(self.elapsed.load(Ordering::SeqCst).into())
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        self.deadlines.lock().push(deadline);
        sleep_until(deadline)
    }
}
