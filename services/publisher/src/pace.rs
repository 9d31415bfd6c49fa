//! How long to rest between rounds. The broker syncs its disk once for a batch, so a flood goes out in
//! large batches, which leaves the cores to sign-ins. Anything less goes out almost at once.

use std::time::{Duration, Instant};

const FLOOD_LINGER: Duration = Duration::from_millis(80);
/// A flood is more than one message a millisecond, and this many on top.
const BURST: u128 = 16;

pub(crate) struct Pace {
    usual: Duration,
    sent_at: Option<Instant>,
}

impl Pace {
    pub(crate) fn new(usual: Duration) -> Self {
        Self { usual, sent_at: None }
    }

    pub(crate) fn after_sending(&mut self, messages: usize, now: Instant) -> Duration {
        let before = if messages > 0 { self.sent_at.replace(now) } else { None };
        let is_flood = before.is_some_and(|it| messages as u128 > BURST + (now - it).as_millis());
        if is_flood { FLOOD_LINGER.max(self.usual) } else { self.usual }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_flood_slows_the_rounds() {
        let (mut pace, start) = (Pace::new(Duration::from_millis(3)), Instant::now());
        let rounds =
            [(0, 900), (8, 4), (9, 12), (60, 0), (61, 40), (71, 30), (160, 270), (250, 45)];
        let rests = rounds.map(|(at, messages)| {
            pace.after_sending(messages, start + Duration::from_millis(at)).as_millis()
        });
        assert_eq!(rests, [3, 3, 3, 3, 3, 80, 80, 3]);
    }
}
