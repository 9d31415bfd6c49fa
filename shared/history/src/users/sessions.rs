//! A user's live sessions, now or at a past instant.

use gatebook_domain::{
    SessionId, Time, UserId,
    account::{Account, session::Session},
    event::{Event, Method},
};
use gatebook_store::{Log, StoreError, Stream};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    events::{
        filter::{Filter, Order},
        search,
    },
    page::Paging,
};

const MAX_SESSIONS: usize = 100;

#[derive(Serialize, ToSchema)]
pub struct ListedSession {
    pub id: SessionId,
    pub aal: u8,
    pub methods: Vec<Method>,
    pub created_at: Time,
    pub expires_at: Time,
    /// As it was at the sign-in, like the next two.
    pub ip: Option<String>,
    pub user_agent: Option<String>,
    pub country: Option<String>,
}

#[derive(Clone, Copy)]
pub(crate) enum When<'a> {
    Now(Time),
    /// With the account as it was then.
    At(Time, &'a Account),
}

/// Up to 100 from among the last 1000 sign-ins, the latest first.
pub(crate) async fn live(
    log: &Log,
    stream: &Stream<Account>,
    when: When<'_>,
) -> Result<Vec<ListedSession>, StoreError> {
    let (user, (time, account, before)) = (
        UserId(stream.id()),
        match when {
            When::Now(now) => (now, stream.state(), None),
            When::At(at, account) => {
                (at, account, Some((at.utc() + chrono::TimeDelta::microseconds(1)).into()))
            }
        },
    );
    let filter =
        Filter { user_id: Some(user), types: vec!["SessionStarted"], before, ..Filter::default() };
    let positions = search::matching(log, &filter, Order::Desc, Paging::batch(None)).await?;
    let mut sessions = Vec::new();
    for entry in log.read_at(&positions).await? {
        let Event::SessionStarted(started) = entry.data else { continue };
        let id = started.session_id;
        let personal = entry.personal.unwrap_or_default();
        let may_be_live = time < started.expires_at
            && (started.epoch == account.epoch || account.kept_session_id == Some(id));
        let session = match when {
            _ if !may_be_live || sessions.len() >= MAX_SESSIONS => None,
            When::Now(_) => log.load_session(user, id).await?.map(|it| it.state().clone()),
            When::At(..) => Some(log.session_at(stream, id, time).await?),
        };
        let session = session.filter(|it| it.require_live(id, account, time).is_ok());
        if let Some(token) = session.as_ref().and_then(Session::first_token) {
            sessions.push(ListedSession {
                id,
                aal: token.aal,
                methods: token.methods.clone(),
                created_at: entry.time,
                expires_at: started.expires_at,
                ip: personal.ip.map(|ip| ip.to_string()),
                user_agent: personal.user_agent,
                country: personal.country,
            });
        }
    }
    Ok(sessions)
}
