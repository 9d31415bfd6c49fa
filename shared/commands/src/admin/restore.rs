//! A restore that lost events forks the log. This says so in it, and ends what the lost events may have ended.

use futures_util::future::try_join_all;
use gatebook_domain::{
    UserId,
    account::administration,
    event::{AllSessionsEnded, Fact, LogRestored},
    tenant::permissions::ManageTenants,
};
use uuid::Uuid;

use crate::{Call, Failure, Permitted, admin::tenants, failure::until_committed};

const BATCH: i64 = 250;

/// `progress` is told how many users are done. If it is cut short, it can be run again.
pub async fn acknowledge(
    call: &Permitted<ManageTenants>,
    reason: &str,
    progress: impl Fn(u64),
) -> Result<LogRestored, Failure> {
    let reason = administration::checked_reason(Some(reason))?;
    // No count would do: the same backup can be restored twice.
    let generation =
        format!("{}-{:08x}", call.now().utc().date_naive(), Uuid::new_v4().as_fields().0);
    let restored = LogRestored { generation, kept: call.log().size().await? };
    tenants::record(call, |_| Ok(Some(Fact::from(restored.clone()).because(reason.clone()))))
        .await?;
    call.log().forget_unfinished().await?;

    let mut last = None;
    let mut done = 0;
    loop {
        let users = call.log().users_after(last, BATCH).await?;
        if users.is_empty() {
            return Ok(restored);
        }
        until_committed(|| end_all_sessions(call, &users)).await?;
        (last, done) = (users.last().copied(), done + users.len() as u64);
        progress(done);
    }
}

async fn end_all_sessions(call: &Call, users: &[UserId]) -> Result<(), Failure> {
    let accounts = try_join_all(users.iter().map(|user| call.log().load_user(*user))).await?;
    let mut change = call.change().await?;
    for mut account in accounts.into_iter().flatten() {
        change.record(&mut account, AllSessionsEnded {}.into())?;
    }
    Ok(change.commit().await?)
}
