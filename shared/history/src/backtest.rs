//! Reads the log for `gatebook_domain::backtest`. It changes nothing and calls no provider.

use std::{ops::Range, time::Duration};

use gatebook_commands::{Call, Failure, Read};
use gatebook_domain::{
    Position, Refusal, State, Time,
    backtest::{self, Backtest, Policies, Report},
    event::{RecordedFilter, View},
    settings::{Document, Settings},
    tenant::Tenant,
};
use gatebook_http::{Problem, times};
use gatebook_store::Reading;
use serde::{Deserialize, Serialize};
use tokio::{sync::Semaphore, time::timeout};
use utoipa::ToSchema;

const MAX_EVENTS: Position = 2_000_000;
const BATCH: Position = 500;
const WAIT_LIMIT: Duration = Duration::from_secs(20);

/// Each can keep a core busy.
static RUNNING: Semaphore = Semaphore::const_new(2);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BacktestBody {
    /// A patch as for the settings. It is laid over whatever was in force at each attempt.
    #[schema(value_type = Settings)]
    pub config: Document,
    /// As for events. From the start of the log, if left out.
    pub from: Option<String>,
    /// As for events. Up to now, if left out.
    pub to: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct BacktestResult {
    pub from: Option<Time>,
    /// The first instant that is not included.
    pub to: Option<Time>,
    #[serde(flatten)]
    pub report: Report,
    /// Settings in the patch whose effect a replay cannot show.
    pub not_replayed: Vec<String>,
    /// What the figures rest on, for people.
    pub caveats: Vec<String>,
}

pub async fn run(call: &Call, body: &BacktestBody) -> Result<BacktestResult, Problem> {
    let (from, to) = times::range(body.from.as_deref(), body.to.as_deref())?;
    let proposed = call.tenant().state().layers.preview(&body.config)?;
    let positions = positions(call, from, to).await?;

    let _turn = timeout(WAIT_LIMIT, RUNNING.acquire()).await.map_err(|_| Failure::Overloaded)?;
    let in_range = |time| from.is_none_or(|from| from <= time) && to.is_none_or(|to| time < to);
    let report = replay(call, positions, (&body.config, &proposed), in_range).await?;
    let examples = report.changes.iter().map(|change| change.examples.len()).sum();
    if examples > 0 {
        let filter = RecordedFilter { from, to, ..RecordedFilter::default() };
        call.record_read(Read { filter, ..Read::of_list(View::Backtest, examples) }).await?;
    }
    let not_replayed = backtest::not_replayed(call.settings(), &proposed);
    Ok(BacktestResult { from, to, caveats: report.caveats(), report, not_replayed })
}

async fn positions(
    call: &Call,
    from: Option<Time>,
    to: Option<Time>,
) -> Result<Range<Position>, Problem> {
    let log = call.log();
    let positions = match (from, to) {
        (None, None) => 0..log.size().await?,
        _ if !log.wait_for_read_models().await? => {
            return Err(Problem::new(
                503,
                "unavailable",
                "The index of times is behind. Try again.",
            ));
        }
        (Some(from), _) => {
            let then = log.tenant_at(from).await?.layers.resolve().unwrap_or_default();
            log.positions_between(Some(from - backtest::memory(&then)), to).await?
        }
        (None, _) => log.positions_between(None, to).await?,
    };
    if positions.end - positions.start > MAX_EVENTS {
        return Err(Refusal::invalid(
            "from",
            "must be later: a backtest can replay 2,000,000 events",
        )
        .into());
    }
    Ok(positions)
}

async fn replay(
    call: &Call,
    positions: Range<Position>,
    patch: (&Document, &Settings),
    in_range: impl Fn(Time) -> bool,
) -> Result<Report, Failure> {
    let (log, mut tenant, mut backtest) =
        (call.log().for_query(Reading::Events).await?, Tenant::default(), Backtest::default());
    let mut history = log.tenant_history().await?.into_iter().peekable();
    let mut in_force = policies(&tenant, patch);
    for first in positions.clone().step_by(BATCH as usize) {
        let mut connection =
            log.database().pool().acquire().await.map_err(gatebook_store::StoreError::from)?;
        let entries =
            log.read_from(&mut connection, first, BATCH.min(positions.end - first)).await?;
        drop(connection);
        for entry in entries {
            let mut has_changed = false;
            while let Some((_, fact, time)) =
                history.next_if(|(position, ..)| *position <= entry.position)
            {
                tenant.apply(&fact, time);
                has_changed = true;
            }
            if has_changed {
                in_force = policies(&tenant, patch);
            }
            backtest.replay(entry.recorded(), &in_force, in_range(entry.time));
        }
    }
    Ok(backtest.report)
}

/// A patch may not work over older settings, as when it names a provider that came later. Then
/// what it gives today stands in.
fn policies(tenant: &Tenant, (config, today): (&Document, &Settings)) -> Policies {
    Policies {
        actual: tenant.layers.resolve().unwrap_or_default(),
        proposed: tenant.layers.preview(config).unwrap_or_else(|_| today.clone()),
        addresses: tenant.addresses.clone(),
    }
}
