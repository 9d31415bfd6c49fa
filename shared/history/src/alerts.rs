use gatebook_commands::{
    Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_domain::{
    Actor, EventId, Position, Time, UserId,
    event::{AlertRaised, Event, Personal, Rule, Severity, View},
    tenant::permissions::ReadHistory,
};
use gatebook_store::{Entry, Log, Reading, StoreError, bounded};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::page::{PageEnd, Paging};

#[derive(Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct AlertQuery {
    /// `false` for those that are open.
    pub acknowledged: Option<bool>,
    pub rule: Option<Rule>,
    pub severity: Option<Severity>,
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    pub cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct AlertPage {
    pub alerts: Vec<ListedAlert>,
    #[serde(flatten)]
    pub end: PageEnd,
}

#[derive(Serialize, ToSchema)]
pub struct ListedAlert {
    /// That of its `AlertRaised` event, as are `position` and `time`.
    pub id: EventId,
    #[schema(value_type = i64)]
    pub position: Position,
    pub time: Time,
    #[serde(flatten)]
    pub data: AlertRaised,
    pub user_id: Option<UserId>,
    pub personal: Option<Personal>,
    pub acknowledged: bool,
    pub acknowledgement: Option<Acknowledgement>,
}

#[derive(Serialize, ToSchema)]
pub struct Acknowledgement {
    pub time: Time,
    pub actor: Actor,
    pub reason: Option<String>,
}

/// The latest comes first.
pub async fn list(call: &Permitted<ReadHistory>, query: &AlertQuery) -> Result<AlertPage, Failure> {
    let log = call.log();
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let stale = !call.node().wait_for_alerts(log).await?;
    let log = &log.for_query(Reading::ReadModels).await?;
    let mut rows = matching(log, query, paging).await?;
    let end = paging.cut(&mut rows, |(position, _)| *position, stale);
    let raised = log.read_at(&rows.iter().map(|row| row.0).collect::<Vec<_>>()).await?;
    let mut answers =
        log.read_at(&rows.iter().filter_map(|row| row.1).collect::<Vec<_>>()).await?.into_iter();
    let alerts = raised
        .into_iter()
        .zip(rows)
        .filter_map(|(entry, row)| listed(entry, row.1.and_then(|_| answers.next())));
    let alerts: Vec<_> = alerts.collect();
    if alerts.iter().any(|alert| alert.personal.as_ref().is_some_and(Personal::identifies_someone))
    {
        let subject = format!("{query:?}");
        reads::record(call, Read { subject, ..Read::of_list(View::Alerts, alerts.len()) }).await?;
    }
    Ok(AlertPage { alerts, end })
}

async fn matching(
    log: &Log,
    query: &AlertQuery,
    paging: Paging,
) -> Result<Vec<(Position, Option<Position>)>, StoreError> {
    let rows = sqlx::query_as(
        "SELECT position, acknowledgement FROM alerts
         WHERE tenant = $1 AND position < $2
             AND CASE $3 WHEN true THEN acknowledgement IS NOT NULL WHEN false THEN acknowledgement IS NULL ELSE true END
             AND ($4::text IS NULL OR rule = $4) AND ($5::text IS NULL OR severity = $5)
         ORDER BY position DESC LIMIT $6",
    )
    .bind(log.tenant().as_str())
    .bind(paging.cursor.unwrap_or(Position::MAX))
    .bind(query.acknowledged)
    .bind(query.rule.map(Rule::as_str))
    .bind(query.severity.map(Severity::as_str))
    .bind(i64::from(paging.rows_to_fetch()));
    bounded(rows.fetch_all(&mut *log.database().for_search().await?)).await
}

fn listed(entry: Entry, answer: Option<Entry>) -> Option<ListedAlert> {
    let Entry { id, position, time, user_id, personal, data: Event::AlertRaised(data), .. } = entry
    else {
        return None;
    };
    let acknowledgement = answer.map(|it| Acknowledgement {
        time: it.time,
        actor: it.actor,
        reason: it.personal.and_then(|it| it.reason),
    });
    Some(ListedAlert {
        id,
        position,
        time,
        data,
        user_id,
        personal,
        acknowledged: acknowledgement.is_some(),
        acknowledgement,
    })
}
