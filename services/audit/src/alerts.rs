use actix_web::{HttpResponse, get};
use gatebook_domain::{
    Actor, EventId, Position, Role, Time, UserId,
    event::{AlertRaised, Event, Personal, Rule, Severity},
};
use gatebook_http::{Accepted, Answer, Nothing, Request};
use gatebook_store::{Entry, Log, StoreError, bounded};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::page::{PageEnd, Paging};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct AlertQuery {
    /// `false` for those that are open.
    acknowledged: Option<bool>,
    rule: Option<Rule>,
    severity: Option<Severity>,
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AlertPage {
    alerts: Vec<ListedAlert>,
    #[serde(flatten)]
    end: PageEnd,
}

#[derive(Serialize, ToSchema)]
struct ListedAlert {
    /// That of its `AlertRaised` event, as are `position` and `time`.
    id: EventId,
    #[schema(value_type = i64)]
    position: Position,
    time: Time,
    #[serde(flatten)]
    data: AlertRaised,
    user_id: Option<UserId>,
    personal: Option<Personal>,
    acknowledged: bool,
    acknowledgement: Option<Acknowledgement>,
}

#[derive(Serialize, ToSchema)]
struct Acknowledgement {
    time: Time,
    actor: Actor,
    reason: Option<String>,
}

/// List alerts
#[utoipa::path(tag = "Alerts", security(("key" = ["auditor"])), params(AlertQuery),
    responses((status = 200, description = "The latest comes first", body = AlertPage)))]
#[get("/alerts")]
pub(crate) async fn list_alerts(request: Request<Nothing, AlertQuery>) -> Answer {
    let Accepted { call, query, .. } = request.from_key(Role::Auditor).await?;
    let (log, paging) = (call.log(), Paging::new(query.limit, query.cursor.as_deref())?);
    let stale = !log.wait_for_alerts().await?;
    let mut rows = matching(log, &query, paging).await?;
    let end = paging.cut(&mut rows, |(position, _)| *position, stale);
    let raised = log.read_at(&rows.iter().map(|row| row.0).collect::<Vec<_>>()).await?;
    let mut answers =
        log.read_at(&rows.iter().filter_map(|row| row.1).collect::<Vec<_>>()).await?.into_iter();
    let alerts = raised
        .into_iter()
        .zip(rows)
        .filter_map(|(entry, row)| listed(entry, row.1.and_then(|_| answers.next())));
    Ok(HttpResponse::Ok().json(AlertPage { alerts: alerts.collect(), end }))
}

async fn matching(
    log: &Log,
    query: &AlertQuery,
    paging: Paging,
) -> Result<Vec<(Position, Option<Position>)>, StoreError> {
    let rows = sqlx::query_as(
        "SELECT position, acknowledged FROM alerts
         WHERE tenant = $1 AND position < $2
             AND CASE $3 WHEN true THEN acknowledged IS NOT NULL WHEN false THEN acknowledged IS NULL ELSE true END
             AND ($4::text IS NULL OR rule = $4) AND ($5::text IS NULL OR severity = $5)
         ORDER BY position DESC LIMIT $6",
    )
    .bind(log.tenant().as_str())
    .bind(paging.cursor.unwrap_or(Position::MAX))
    .bind(query.acknowledged)
    .bind(query.rule.map(Rule::as_str))
    .bind(query.severity.map(Severity::as_str))
    .bind(i64::from(paging.rows_to_fetch()));
    bounded(rows.fetch_all(&mut *log.store().database().for_search().await?)).await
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
