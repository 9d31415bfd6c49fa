use gatebook_context::read_models::positions_between;
use gatebook_domain::Position;
use gatebook_store::{Log, StoreError, bounded};
use sqlx::{Postgres, QueryBuilder};

use super::filter::{Filter, Order};
use crate::page::Paging;

/// The log has no gaps, so its size says which positions exist.
async fn every_position(
    log: &Log,
    order: Order,
    paging: Paging,
) -> Result<Vec<Position>, StoreError> {
    let size = log.size().await?;
    let count = paging.rows_to_fetch() as usize;
    Ok(match order {
        Order::Asc => (paging.cursor.map_or(0, |last| last + 1)..size).take(count).collect(),
        Order::Desc => (0..paging.cursor.unwrap_or(size).min(size)).rev().take(count).collect(),
    })
}

pub(crate) async fn matching(
    log: &Log,
    filter: &Filter,
    order: Order,
    paging: Paging,
) -> Result<Vec<Position>, StoreError> {
    if filter.is_empty() {
        return every_position(log, order, paging).await;
    }
    let mut sql = QueryBuilder::new("SELECT position FROM event_index WHERE tenant = ");
    sql.push_bind(log.tenant().as_str());
    push_filter(&mut sql, log, filter);
    if filter.from.is_some() || filter.before.is_some() {
        let range = positions_between(log, filter.from, filter.before).await?;
        sql.push(" AND position >= ")
            .push_bind(range.start)
            .push(" AND position < ")
            .push_bind(range.end);
    }

    let (past_cursor, direction) = match order {
        Order::Asc => (" AND position > ", " ORDER BY position LIMIT "),
        Order::Desc => (" AND position < ", " ORDER BY position DESC LIMIT "),
    };
    if let Some(cursor) = paging.cursor {
        sql.push(past_cursor).push_bind(cursor);
    }
    sql.push(direction).push_bind(i64::from(paging.rows_to_fetch()));
    let mut search = log.database().for_search().await?;
    bounded(sql.build_query_scalar().persistent(false).fetch_all(&mut *search)).await
}

fn push_filter(sql: &mut QueryBuilder<Postgres>, log: &Log, filter: &Filter) {
    match filter.types.as_slice() {
        [] => {}
        [only] => _ = sql.push(" AND type = ").push_bind(only),
        several => _ = sql.push(" AND type = ANY (").push_bind(several).push(")"),
    }
    if let Some(user) = filter.user_id {
        sql.push(" AND user_id = ").push_bind(user.0);
    }
    if let Some(identifier) = &filter.identifier {
        sql.push(" AND (identifier = ").push_bind(log.keys().identifier_tag(identifier));
        if let Some(owner) = filter.owner.filter(|_| filter.has_other_names) {
            sql.push(" OR user_id = ").push_bind(owner.0);
        }
        sql.push(")");
    }
    match filter.ip.map(|network| log.keys().address_tags(network).into_inner()) {
        None => {}
        Some((first, last)) if first == last => _ = sql.push(" AND address = ").push_bind(first),
        Some((first, last)) => {
            sql.push(" AND address BETWEEN ").push_bind(first).push(" AND ").push_bind(last);
        }
    }
    if let Some(outcome) = filter.outcome {
        sql.push(" AND outcome = ").push_bind(outcome.as_str());
    }
    // The range of positions already stands for the times. Wrapped like this, the planner does not count
    // them a second time, expect few rows, and sort a whole day's.
    for (comparison, time) in [(">=", filter.from), ("<", filter.before)] {
        if let Some(time) = time {
            sql.push(format_args!(" AND coalesce(time {comparison} "))
                .push_bind(time.utc())
                .push(", true)");
        }
    }
}
