//! One user, as the read models have them now or as the log shows that they were.

use gatebook_commands::{
    Call, Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_domain::{
    Refusal, Time, UserId,
    account::views::UserDetails,
    event::{RecordedFilter, View},
    tenant::permissions::ReadHistory,
    times,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    read_models::{self, Selection},
    sessions::{self, ListedSession, When},
};
use crate::page::Paging;

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct AtQuery {
    /// As it was at this RFC 3339 time, which is included, or at the end of this date (UTC).
    pub at: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Projected<T> {
    #[serde(flatten)]
    pub value: T,
    /// The instant that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
    /// True if the read models were still behind the log after a short wait.
    pub stale: bool,
}

#[derive(Serialize, ToSchema)]
pub struct UserState {
    #[serde(flatten)]
    pub user: UserDetails,
    /// With `at`: up to 100 that were live then, the latest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sessions: Option<Vec<ListedSession>>,
}

pub async fn show<T>(
    call: &Permitted<ReadHistory>,
    id: UserId,
    query: &AtQuery,
    part: fn(UserState) -> T,
) -> Result<Projected<T>, Failure> {
    let at = query.at.as_deref().map(|at| times::moment(at, call.now())).transpose()?;
    let stale = !call.node().wait_for_read_models(call.log()).await?;
    let state = match at {
        Some(at) => past(call, id, at).await?,
        None => present(call, id, stale).await?,
    };
    let filter = RecordedFilter { user_id: Some(id), at, ..RecordedFilter::default() };
    // A reader who keeps asking for the present is repeating one read.
    let subject = format!("{id} {:?}", at.map(|at| Some(at).filter(|at| *at + 5 < call.now())));
    reads::record(call, Read { view: View::User, filter, found: 1, subject }).await?;
    Ok(Projected { value: part(state), at, stale })
}

async fn present(call: &Call, UserId(id): UserId, stale: bool) -> Result<UserState, Failure> {
    let selection = Selection { only: Some(id), locked: false, paging: Paging::new(None, None)? };
    match read_models::users(call, &selection).await?.pop() {
        Some((_, user)) => Ok(UserState { user, sessions: None }),
        None if stale => Err(Failure::NotReady(
            "The read models are behind, so this user may be missing from them. Try again.",
        )),
        None => Err(Refusal::NotFound("user").into()),
    }
}

async fn past(call: &Call, id: UserId, at: Time) -> Result<UserState, Failure> {
    let stream = call.log().load_user(id).await?.ok_or(Refusal::NotFound("user"))?;
    let account = call.log().state_at(&stream, at).await?;
    if !account.exists() {
        return Err(Refusal::NotYetMade("user").into());
    }
    let sessions = sessions::live(call.log(), &stream, When::At(at, &account)).await?;
    Ok(UserState { user: UserDetails::of(id, &account, at), sessions: Some(sessions) })
}
