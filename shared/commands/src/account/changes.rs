//! What the changes that users make to their own accounts have in common.

use gatebook_domain::{Refusal, Time, event::Fact};
use gatebook_store::{Confirmation, Pending};

use crate::{
    Call, Failure, LiveSession,
    account::sessions,
    failure::until_committed,
    sign_in::screening::{RateBucket, RequestSummary, address_checks},
};

/// Records one event about the session's account, deciding again after a conflict.
pub(crate) async fn record(
    call: &Call,
    live: &LiveSession,
    decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
) -> Result<Time, Failure> {
    address_checks::admit(call, RequestSummary::default(), RateBucket::Accounts).await?;
    commit(call, live, decide).await
}

/// Like `record`, for revoking what a thief has. It works past the rate limit, which the thief may have used up.
pub(crate) async fn record_revocation(
    call: &Call,
    live: &LiveSession,
    decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
) -> Result<(), Failure> {
    address_checks::admit_revocation(call, live.user_id).await?;
    commit(call, live, decide).await.map(drop)
}

async fn commit(
    call: &Call,
    live: &LiveSession,
    decide: impl Fn(&LiveSession, Time) -> Result<Fact, Refusal>,
) -> Result<Time, Failure> {
    until_committed(|| async {
        let mut live = sessions::reload(call, live).await?;
        let mut change = call.change().await?;
        let now = change.now();
        let fact = decide(&live, now)?;
        change.require(&live.session);
        change.record(&mut live.account, fact)?;
        change.commit().await?;
        Ok(now)
    })
    .await
}

/// The change of one kind that this session has begun. It is void once the account's sessions have been ended.
pub(crate) async fn confirmation(
    call: &Call,
    live: &LiveSession,
    kind: &str,
) -> Result<Pending<Confirmation>, Failure> {
    let key = format!("{kind} {} {}", live.id, live.account.state().epoch);
    Ok(call.log().load_keyed(&key, Confirmation::default()).await?)
}
