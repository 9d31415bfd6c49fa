//! What every list has in common. A cursor is a position in the log, so paging is exact while
//! events are being written.

use gatebook_domain::{Position, Refusal};
use serde::Serialize;
use utoipa::ToSchema;

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Paging {
    limit: u32,
    /// The last position of the page before.
    pub(crate) cursor: Option<Position>,
}

#[derive(Serialize, ToSchema)]
pub struct PageEnd {
    /// Send it as `cursor`, with the same filters, for the next page. Null at the end.
    pub next_cursor: Option<String>,
    /// True if the read models were still behind the log after a short wait.
    pub stale: bool,
}

impl Paging {
    pub(crate) fn new(limit: Option<u32>, cursor: Option<&str>) -> Result<Self, Refusal> {
        let limit = limit.unwrap_or(DEFAULT_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(Refusal::invalid("limit", "must be between 1 and 1000"));
        }
        let position = |text: &str| {
            let position = text.parse().ok().filter(|it| (0..Position::MAX).contains(it));
            position.ok_or_else(|| {
                Refusal::invalid("cursor", "must be a `next_cursor` from an earlier page")
            })
        };
        Ok(Self { limit, cursor: cursor.map(position).transpose()? })
    }

    /// For reading through everything that matches.
    pub(crate) fn batch(cursor: Option<Position>) -> Self {
        Self { limit: MAX_LIMIT - 1, cursor }
    }

    /// One more than the page holds, to learn whether another follows.
    pub(crate) fn rows_to_fetch(self) -> u32 {
        self.limit + 1
    }

    pub(crate) fn cut<T>(
        self,
        rows: &mut Vec<T>,
        position: impl Fn(&T) -> Position,
        stale: bool,
    ) -> PageEnd {
        let more = rows.len() > self.limit as usize;
        rows.truncate(self.limit as usize);
        PageEnd {
            next_cursor: rows.last().filter(|_| more).map(|row| position(row).to_string()),
            stale,
        }
    }
}
