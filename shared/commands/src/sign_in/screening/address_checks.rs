//! The checks that need only the client's address: blocks and the rate limit.

use std::sync::Arc;

use gatebook_domain::{
    Seconds, UserId,
    screening::{self, Block, address::AddressRecord},
};

use super::{AddressThrottle, RateBucket, RequestSummary, Screener, refusals};
use crate::{Call, Failure};

/// What each user can revoke in a minute past the rate limit. Few, since one address can have many accounts.
const SPARE_REVOCATIONS: u32 = 3;

/// The checks for a request that has no session. They also start counting the failures of its address.
///
/// A request that `may_be_known_device` passes an automatic block for now: only its account can tell
/// whether its device token is good.
pub(crate) async fn admit_signed_out(
    call: &mut Call,
    request: RequestSummary<'_>,
    may_be_known_device: bool,
) -> Result<(), Failure> {
    let Some(address) = call.counted_address() else { return Ok(()) };
    let meters = &Screener::of(call).meters;
    let tenant = call.tenant();
    let can_be_blocked = tenant.settings.ip_blocking.enabled && !may_be_known_device;
    let version = tenant.stream.version();
    let remembered = meters.known_block(tenant.log.tenant(), version, address, call.now());
    check(call, request, remembered.filter(|_| can_be_blocked), || {
        take_request(call, RateBucket::Flows)
    })
    .await?;
    if !AddressRecord::is_kept(&tenant.settings) {
        return Ok(());
    }

    let throttle = AddressThrottle::join(call, address).await?;
    if let Some(block) = throttle.record().block_in_force(call.now()).filter(|_| can_be_blocked) {
        meters.remember_block(tenant.log.tenant(), version, address, block);
        return check(call, request, Some(block), || Ok(())).await;
    }
    call.throttle = Some(Arc::new(throttle));
    Ok(())
}

/// The checks for any other request. An automatic block spares it.
pub(crate) async fn admit(
    call: &Call,
    request: RequestSummary<'_>,
    bucket: RateBucket,
) -> Result<(), Failure> {
    check(call, request, None, || take_request(call, bucket)).await
}

/// Like `admit`, with a few spare requests for a user whose address has used up its rate limit.
pub(crate) async fn admit_revocation(call: &Call, user: UserId) -> Result<(), Failure> {
    let take = || {
        take_request(call, RateBucket::Accounts)
            .or_else(|_| take_request(call, RateBucket::Revocations(user)))
    };
    check(call, RequestSummary::default(), None, take).await
}

/// Checking a session meets an admin's block, and no rate limit.
pub(crate) async fn require_not_blocked(call: &Call) -> Result<(), Failure> {
    check(call, RequestSummary::default(), None, || Ok(())).await
}

/// Gives back the request that `admit_signed_out` took. A blocked stranger with a made-up device token
/// must not use up the rate limit of the known devices at the same address.
pub(super) fn refund_request(call: &Call) {
    let limit = &call.settings().rate_limit;
    if let Some(address) =
        call.counted_address().filter(|_| limit.enabled && call.throttle.is_some())
    {
        Screener::of(call).meters.give_request_back(
            call.log().tenant(),
            address,
            RateBucket::Flows,
            limit.per_minute,
        );
    }
}

async fn check(
    call: &Call,
    request: RequestSummary<'_>,
    automatic_block: Option<Block>,
    take_request: impl FnOnce() -> Result<(), Seconds>,
) -> Result<(), Failure> {
    let now = call.now();
    let block =
        call.tenant().state().addresses.block_on(call.origin.client.ip, now).or(automatic_block);
    let Err(refused) = screening::check_address(block, take_request, now) else { return Ok(()) };
    let event = request.refused(refused.cause, None);
    Err(refusals::record(call, None, request.identifier, event, refused).await)
}

/// Fails with the seconds to wait.
fn take_request(call: &Call, bucket: RateBucket) -> Result<(), Seconds> {
    let limit = &call.settings().rate_limit;
    let Some(address) = call.counted_address().filter(|_| limit.enabled) else { return Ok(()) };
    let per_minute = if matches!(bucket, RateBucket::Revocations(_)) {
        SPARE_REVOCATIONS
    } else {
        limit.per_minute
    };
    Screener::of(call).meters.take_request(
        call.log().tenant(),
        address,
        bucket,
        per_minute,
        call.now(),
    )
}
