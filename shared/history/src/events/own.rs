//! What users can see of their own history.

use gatebook_commands::{Call, Failure, LiveSession, account::own_history};
use gatebook_domain::{UserId, event::Event};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    EventPage,
    filter::{Filter, Order},
    search,
};
use crate::{
    page::Paging,
    users::sessions::{self, ListedSession, When},
};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct PageQuery {
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    pub cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Sessions {
    pub sessions: Vec<OwnSession>,
    pub stale: bool,
}

#[derive(Serialize, ToSchema)]
pub struct OwnSession {
    #[serde(flatten)]
    pub session: ListedSession,
    /// Whether it is the one that is asking.
    pub current: bool,
}

/// Without risk scores, alerts and admins' reasons.
pub async fn of_user(call: &Call, user: UserId, query: &PageQuery) -> Result<EventPage, Failure> {
    let log = call.log();
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let read = async {
        let filter = Filter { user_id: Some(user), ..Filter::default() };
        log.read_at(&search::matching(log, &filter, Order::Desc, paging).await?).await
    };
    let (mut events, stale) = own_history::read_in_turn(call, user, read).await?;
    let end = paging.cut(&mut events, |event| event.position, stale);
    // Those under a day's key could say whether an address that the user typed has an account.
    events.retain(|event| !event.expires && !matches!(event.data, Event::AlertRaised(_)));
    for event in &mut events {
        event.personal.iter_mut().for_each(|personal| personal.reason = None);
        match &mut event.data {
            Event::LoginAttempted(data) => data.risk = None,
            Event::FlowRefused(data) => data.risk = None,
            _ => {}
        }
    }
    Ok(EventPage { events, end })
}

pub async fn sessions_of(call: &Call, live: &LiveSession) -> Result<Sessions, Failure> {
    let read = sessions::live(call.log(), &live.account, When::Now(call.now()));
    let (sessions, stale) = own_history::read_in_turn(call, live.user_id, read).await?;
    let sessions =
        sessions.into_iter().map(|session| OwnSession { current: session.id == live.id, session });
    Ok(Sessions { sessions: sessions.collect(), stale })
}
