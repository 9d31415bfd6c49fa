//! Adds up the rows that `event_index` has just been given.

use std::ops::Range;

use gatebook_domain::{Position, stats::Figure};
use gatebook_store::Log;
use sqlx::PgConnection;

/// A sign-in is a suspected false positive if, among the last attempts at its name, a captcha demand or a block at the
/// same address came within 15 minutes and after any earlier sign-in.
const FIND_FALSE_POSITIVES: &str = "
    UPDATE event_index sign_in SET figures = figures | $6
    WHERE tenant = $1 AND position BETWEEN $2 AND $3 AND figures & $4 <> 0 AND (
        SELECT figures & $5 <> 0 AND time > sign_in.time - interval '15 minutes'
        FROM (
            SELECT figures, time, address, position FROM event_index
            WHERE tenant = $1 AND identifier = sign_in.identifier AND position < sign_in.position
            ORDER BY position DESC LIMIT 20
        ) earlier
        WHERE figures & ($4 | $5) <> 0 AND address IS NOT DISTINCT FROM sign_in.address
        ORDER BY position DESC LIMIT 1
    )";

const ADD_UP: &str = "
    INSERT INTO stats
    SELECT $1, date_trunc('minute', time, 'UTC'), figures, sum(weight) FROM event_index
    WHERE tenant = $1 AND position BETWEEN $2 AND $3 AND figures <> 0 GROUP BY 2, 3
    ON CONFLICT (tenant, minute, figures) DO UPDATE SET count = stats.count + excluded.count";

pub(crate) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    positions: Range<Position>,
) -> sqlx::Result<()> {
    let in_batch = |sql| {
        sqlx::query(sql).bind(log.tenant().as_str()).bind(positions.start).bind(positions.end - 1)
    };
    in_batch(FIND_FALSE_POSITIVES)
        .bind(Figure::SignIn.bit())
        .bind(Figure::ChallengeOrBlock.bit())
        .bind(Figure::FalsePositive.bit())
        .execute(&mut *connection)
        .await?;
    in_batch(ADD_UP).execute(connection).await.map(drop)
}
