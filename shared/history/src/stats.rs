use std::collections::BTreeMap;

use gatebook_commands::{Failure, Permitted};
use gatebook_domain::{
    Time,
    event::Outcome,
    stats::{Figure, Figures},
    tenant::permissions::ReadHistory,
    times,
};
use gatebook_store::{Reading, bounded};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Whole minutes come added up. What lies before and after them is added here, so the range is exact.
const COUNTS: &str = "
    WITH range AS (
        SELECT coalesce($2, '-infinity') AS first, coalesce($3, 'infinity') AS past
    ), whole AS (
        SELECT *, least(date_trunc('minute', first + interval '59.999999 s', 'UTC'), past) AS start,
            date_trunc('minute', past, 'UTC') AS stop
        FROM range
    )
    SELECT figures, sum(count)::bigint FROM whole, LATERAL (
        SELECT figures, count FROM stats WHERE tenant = $1 AND minute >= start AND minute < stop
        UNION ALL
        SELECT figures, weight
        FROM (VALUES (first, start), (greatest(start, stop), past)) AS edge (since, until),
            positions_between($1, since, until),
            LATERAL (
                SELECT figures, weight FROM event_index
                WHERE tenant = $1 AND position BETWEEN low AND high AND time >= since AND time < until
                OFFSET 0
            ) inside
    ) parts
    GROUP BY figures";

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct StatsQuery {
    /// As for events. From the start of the log, if left out.
    pub from: Option<String>,
    /// As for events. Up to now, if left out.
    pub to: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Stats {
    pub from: Option<Time>,
    /// The first instant that is not included.
    pub to: Option<Time>,
    pub attempts: AttemptCounts,
    pub captcha: CaptchaCounts,
    /// Requests refused by a block, the rate limit, their risk or a bad captcha token.
    pub bots_blocked: i64,
    pub lockouts: i64,
    /// Automatic blocks that began.
    pub addresses_blocked: i64,
    /// Sign-ins that followed a captcha demand or a block of the same name and address within 15 minutes.
    pub suspected_false_positives: i64,
    /// Sessions that began, at registration too.
    pub sign_ins: i64,
    pub registrations: i64,
    pub stale: bool,
}

/// Tries of a credential, with those that were only counted.
#[derive(Serialize, ToSchema)]
pub struct AttemptCounts {
    pub total: i64,
    #[schema(value_type = BTreeMap<String, i64>)]
    pub by_outcome: BTreeMap<Outcome, i64>,
}

#[derive(Serialize, ToSchema)]
pub struct CaptchaCounts {
    /// Answers of `captcha_required`.
    pub shown: i64,
    /// Attempts and registrations that a solved captcha paid for.
    pub solved: i64,
    /// Tokens that were refused as bad.
    pub failed: i64,
}

pub async fn totals(call: &Permitted<ReadHistory>, query: &StatsQuery) -> Result<Stats, Failure> {
    let log = call.log();
    let (from, to) = times::range(query.from.as_deref(), query.to.as_deref())?;
    let stale = !call.node().wait_for_read_models(log).await?;
    let log = &log.for_query(Reading::ReadModels).await?;
    let rows = sqlx::query_as(COUNTS)
        .bind(log.tenant().as_str())
        .bind(from.map(Time::utc))
        .bind(to.map(Time::utc));
    let mut search = log.database().for_search().await?;
    let rows: Vec<(i32, i64)> = bounded(rows.fetch_all(&mut *search)).await?;

    let count = |figure| {
        rows.iter().filter(|(figures, _)| Figures(*figures).has(figure)).map(|row| row.1).sum()
    };
    let by_outcome: BTreeMap<_, i64> =
        Outcome::ALL.iter().map(|it| (*it, count(Figure::Attempt(*it)))).collect();
    Ok(Stats {
        from,
        to,
        attempts: AttemptCounts { total: by_outcome.values().sum(), by_outcome },
        captcha: CaptchaCounts {
            shown: count(Figure::CaptchaShown),
            solved: count(Figure::CaptchaSolved),
            failed: count(Figure::CaptchaFailed),
        },
        bots_blocked: count(Figure::BotBlocked),
        lockouts: count(Figure::Lockout),
        addresses_blocked: count(Figure::AddressBlocked),
        suspected_false_positives: count(Figure::FalsePositive),
        sign_ins: count(Figure::SignIn),
        registrations: count(Figure::Registration),
        stale,
    })
}
