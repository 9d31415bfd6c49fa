//! Tells a flood from ordinary traffic, so that the publisher can rest longer in one.

use std::time::{Duration, Instant};

use gatebook_store::pacing::FEED_REST_IN_FLOOD;

/// A flood is more than one message a millisecond, and this many on top, so that the backlog of a short stall is not one.
const BURST: u128 = 250;

pub(crate) struct Pace {
    usual: Duration,
    /// The messages past one a millisecond, as of an instant.
    surplus: (u128, Instant),
}

impl Pace {
    pub(crate) fn new(usual: Duration, now: Instant) -> Self {
        Self { usual, surplus: (0, now) }
    }

    pub(crate) fn after_sending(&mut self, messages: usize, now: Instant) -> Duration {
        let (before, then) = self.surplus;
        let surplus = (before + messages as u128).saturating_sub((now - then).as_millis());
        self.surplus = (surplus.min(2 * BURST), now);
        if surplus > BURST { FEED_REST_IN_FLOOD.max(self.usual) } else { self.usual }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of each round, at a millisecond with some messages.
    fn rests<const N: usize>(rounds: [(u64, usize); N]) -> [u128; N] {
        let start = Instant::now();
        let mut pace = Pace::new(Duration::from_millis(3), start);
        rounds.map(|(at, messages)| {
            pace.after_sending(messages, start + Duration::from_millis(at)).as_millis()
        })
    }

    #[test]
    fn what_piled_up_in_a_stall_slows_no_round() {
        assert_eq!(rests([(8, 4), (200, 2), (204, 100), (212, 4)]), [3; 4]);
    }

    #[test]
    fn a_flood_slows_the_rounds_until_it_ends() {
        let rounds =
            [(50, 150), (100, 150), (150, 150), (240, 2700), (330, 40), (420, 0), (600, 0)];
        assert_eq!(rests(rounds), [3, 3, 80, 80, 80, 80, 3]);
    }
}
