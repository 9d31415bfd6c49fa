//! A reading that callers share, so that a crowd of them costs one at a time.

use tokio::{sync::Mutex, time::Instant};

/// The last reading, and when it was begun.
pub struct Latest<T>(Mutex<Option<(Instant, T)>>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: Clone> Latest<T> {
    /// A reading that was begun after this call, by this caller or another.
    pub async fn read(&self, read: impl Future<Output = T>) -> T {
        let called = Instant::now();
        let mut last = self.0.lock().await;
        match &*last {
            Some((begun, reading)) if *begun > called => reading.clone(),
            _ => last.insert((Instant::now(), read.await)).1.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, time::Duration};

    use futures_util::future::join_all;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn callers_share_the_next_reading_and_never_one_that_was_under_way() {
        let (latest, readings) = (Latest::default(), Cell::new(0));
        let read = async || {
            readings.set(readings.get() + 1);
            tokio::time::sleep(Duration::from_millis(10)).await;
            readings.get()
        };
        let call_at = async |millisecond| {
            tokio::time::sleep(Duration::from_millis(millisecond)).await;
            latest.read(read()).await
        };
        assert_eq!(join_all([0, 2, 4, 6, 15].map(call_at)).await, [1, 2, 2, 2, 3]);
    }
}
