//! Reads the log for `gatebook_domain::backtest`. It changes nothing and calls no provider.

use std::{collections::HashMap, ops::Range, time::Duration};

use gatebook_commands::{
    Call, Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_context::read_models::positions_between;
use gatebook_domain::{
    Position, Refusal, State, Time, UserId,
    account::Account,
    backtest::{self, Backtest, Policies, Report},
    event::{Event, RecordedFilter, View},
    screening::ProvenAccount,
    settings::{Document, Settings},
    tenant::{Tenant, permissions::ReadHistory},
    times,
};
use gatebook_store::{Entry, Log, Reading, StoreError};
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

pub async fn run(
    call: &Permitted<ReadHistory>,
    body: &BacktestBody,
) -> Result<BacktestResult, Failure> {
    let (from, to) = times::range(body.from.as_deref(), body.to.as_deref())?;
    let proposed = call.tenant().state().layers.preview(&body.config)?;
    let positions = positions(call, from, to).await?;

    let _turn = timeout(WAIT_LIMIT, RUNNING.acquire()).await.map_err(|_| Failure::Overloaded)?;
    let in_range = |time| from.is_none_or(|from| from <= time) && to.is_none_or(|to| time < to);
    let report = replay(call, positions, (&body.config, &proposed), in_range).await?;
    let examples = report.changes.iter().map(|change| change.examples.len()).sum();
    if examples > 0 {
        let filter = RecordedFilter { from, to, ..RecordedFilter::default() };
        reads::record(call, Read { filter, ..Read::of_list(View::Backtest, examples) }).await?;
    }
    let not_replayed = backtest::not_replayed(call.settings(), &proposed);
    Ok(BacktestResult { from, to, caveats: report.caveats(), report, not_replayed })
}

async fn positions(
    call: &Call,
    from: Option<Time>,
    to: Option<Time>,
) -> Result<Range<Position>, Failure> {
    let log = call.log();
    let positions = match (from, to) {
        (None, None) => 0..log.size().await?,
        _ if !call.node().wait_for_read_models(log).await? => {
            return Err(Failure::NotReady("The index of times is behind. Try again."));
        }
        (Some(from), _) => {
            let then = log.tenant_at(from).await?.layers.resolve().unwrap_or_default();
            positions_between(log, Some(from - backtest::memory(&then)), to).await?
        }
        (None, _) => positions_between(log, None, to).await?,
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
    let log = call.log().for_query(Reading::Events).await?;
    let mut tenant = Tenant::default();
    let mut backtest = Backtest::default();
    let mut accounts = PastAccounts::default();
    let mut history = log.tenant_history().await?.into_iter().peekable();
    let mut in_force = policies(&tenant, patch);
    for first in positions.clone().step_by(BATCH as usize) {
        let mut connection = log.database().pool().acquire().await.map_err(StoreError::from)?;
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
            let is_in_range = in_range(entry.time);
            let account =
                accounts.follow(&log, &entry, is_in_range && in_force.need_accounts()).await?;
            backtest.replay(entry.recorded(), account, &in_force, is_in_range);
        }
    }
    Ok(backtest.report)
}

/// The users of the replayed attempts, as they were at the time.
#[derive(Default)]
struct PastAccounts(HashMap<UserId, ProvenAccount>);

impl PastAccounts {
    /// Takes every event in order. An account is read from the log only for an attempt, and only if `is_needed`.
    async fn follow(
        &mut self,
        log: &Log,
        entry: &Entry,
        is_needed: bool,
    ) -> Result<ProvenAccount, StoreError> {
        let Some(user) = entry.user_id else { return Ok(ProvenAccount::default()) };
        match entry.data {
            Event::LoginAttempted(_) if is_needed && !self.0.contains_key(&user) => {
                let account = match log.load_user(user).await? {
                    Some(stream) => log.state_before(&stream, entry.position).await?,
                    None => Account::default(),
                };
                self.0.insert(user, ProvenAccount::of(&account));
            }
            Event::LoginAttempted(_) => {}
            // Any other event in the account's own stream may have changed it.
            _ if entry.stream == Some(user.0) => _ = self.0.remove(&user),
            _ => {}
        }
        Ok(self.0.get(&user).copied().unwrap_or_default())
    }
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
