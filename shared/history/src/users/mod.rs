pub mod one;
mod read_models;
pub mod sessions;

use gatebook_commands::{
    Failure, Permitted,
    admin::reads::{self, Read},
};
use gatebook_domain::{
    Identifier, UserId,
    account::views::{Lockout, UserDetails},
    event::View,
    tenant::permissions::ReadHistory,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use uuid::Uuid;

use self::read_models::Selection;
use crate::{
    events::filter::Filter,
    page::{PageEnd, Paging},
};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct UserQuery {
    /// Only the user with this email address or username.
    pub identifier: Option<Identifier>,
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<u32>,
    pub cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct UserPage {
    pub users: Vec<UserDetails>,
    #[serde(flatten)]
    pub end: PageEnd,
}

#[derive(Serialize, ToSchema)]
pub struct LockoutPage {
    pub lockouts: Vec<LockedUser>,
    #[serde(flatten)]
    pub end: PageEnd,
}

#[derive(Serialize, ToSchema)]
pub struct LockedUser {
    pub user_id: UserId,
    pub email: Option<Identifier>,
    pub username: Option<Identifier>,
    #[serde(flatten)]
    pub lockout: Lockout,
}

pub async fn list(call: &Permitted<ReadHistory>, query: UserQuery) -> Result<UserPage, Failure> {
    let (users, end) = page(call, query, false).await?;
    Ok(UserPage { users, end })
}

pub async fn locked(
    call: &Permitted<ReadHistory>,
    query: UserQuery,
) -> Result<LockoutPage, Failure> {
    let (users, end) = page(call, query, true).await?;
    let locked = |UserDetails { user, lockout, .. }| LockedUser {
        user_id: user.id,
        email: user.email,
        username: user.username,
        lockout,
    };
    Ok(LockoutPage { lockouts: users.into_iter().map(locked).collect(), end })
}

/// Oldest first.
pub async fn page(
    call: &Permitted<ReadHistory>,
    query: UserQuery,
    locked: bool,
) -> Result<(Vec<UserDetails>, PageEnd), Failure> {
    let paging = Paging::new(query.limit, query.cursor.as_deref())?;
    let filter = Filter::default().with_identifier(call, query.identifier).await?;
    let only = filter.identifier.as_ref().map(|_| filter.owner.map_or(Uuid::nil(), |user| user.0));
    let stale = !call.node().wait_for_read_models(call.log()).await?;
    let mut users = read_models::users(call, &Selection { only, locked, paging }).await?;
    let end = paging.cut(&mut users, |(position, _)| *position, stale);
    if filter.is_personal() || !users.is_empty() {
        let read = Read {
            view: if locked { View::Lockouts } else { View::Users },
            filter: filter.recorded(None),
            found: users.len(),
            subject: format!("{} {paging:?}", filter.subject()),
        };
        reads::record(call, read).await?;
    }
    Ok((users.into_iter().map(|(_, user)| user).collect(), end))
}
