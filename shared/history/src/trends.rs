//! Attempts over time, and where the failures come from and go to.

use gatebook_commands::{
    Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_context::read_models::positions_between;
use gatebook_domain::{
    Position, Seconds, Time,
    event::{Outcome, View},
    stats::{Figure, Figures},
    tenant::permissions::ReadHistory,
};
use gatebook_store::{Entry, Reading, StoreError, bounded};

/// The leaders are taken from among this many of the latest failures.
pub const FAILURES_RANKED: i64 = 100_000;
const LEADERS: i64 = 6;

pub struct Leader {
    pub failures: i64,
    /// Its latest, which has the name and the address.
    pub latest: Entry,
}

/// The attempts in each of `count` steps from `start`, which must be a whole minute.
pub async fn by_outcome(
    call: &Permitted<ReadHistory>,
    start: Time,
    step: Seconds,
    count: usize,
) -> Result<Vec<Vec<(Outcome, i64)>>, StoreError> {
    let log = &call.log().for_query(Reading::ReadModels).await?;
    let query = sqlx::query_as(
        "SELECT floor(extract(epoch FROM minute - $2) / $3)::bigint, figures, sum(count)::bigint
         FROM stats WHERE tenant = $1 AND minute >= $2 GROUP BY 1, 2",
    );
    let query = query.bind(log.tenant().as_str()).bind(start.utc()).bind(i64::from(step));
    let rows: Vec<(i64, i32, i64)> = bounded(query.fetch_all(log.database().pool())).await?;
    let mut steps = vec![Vec::new(); count];
    for (index, figures, count) in rows {
        let outcome = Outcome::ALL.iter().find(|it| Figures(figures).has(Figure::Attempt(**it)));
        if let Some((step, outcome)) = steps.get_mut(index as usize).zip(outcome) {
            step.push((*outcome, count));
        }
    }
    Ok(steps)
}

/// The addresses with the most failed attempts since a time, and the names.
pub async fn leaders(
    call: &Permitted<ReadHistory>,
    since: Time,
) -> Result<[Vec<Leader>; 2], Failure> {
    let log = &call.log().for_query(Reading::ReadModels).await?;
    let query = sqlx::query_as(
        "WITH failures AS MATERIALIZED (
             SELECT position, address, identifier FROM event_index
             WHERE tenant = $1 AND type = 'LoginAttempted' AND position >= $2 AND time >= $3 AND outcome <> 'accepted'
             ORDER BY position DESC LIMIT $4
         )
         (SELECT 0, count(*), max(position) FROM failures WHERE address IS NOT NULL GROUP BY address ORDER BY 2 DESC, 3 DESC LIMIT $5)
         UNION ALL
         (SELECT 1, count(*), max(position) FROM failures WHERE identifier IS NOT NULL GROUP BY identifier ORDER BY 2 DESC, 3 DESC LIMIT $5)",
    );
    let first = positions_between(log, Some(since), None).await?;
    if first.is_empty() {
        return Ok(Default::default());
    }
    let query = query
        .bind(log.tenant().as_str())
        .bind(first.start)
        .bind(since.utc())
        .bind(FAILURES_RANKED)
        .bind(LEADERS);
    let rows: Vec<(i32, i64, Position)> =
        bounded(query.fetch_all(&mut *log.database().for_search().await?)).await?;
    let entries = log.read_at(&rows.iter().map(|row| row.2).collect::<Vec<_>>()).await?;
    if !entries.is_empty() {
        reads::record(call, Read::of_list(View::Overview, entries.len())).await?;
    }
    let mut lists: [Vec<Leader>; 2] = Default::default();
    for ((list, failures, _), latest) in rows.into_iter().zip(entries) {
        lists[usize::from(list == 1)].push(Leader { failures, latest });
    }
    Ok(lists)
}
