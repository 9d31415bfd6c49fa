//! Known devices.

use gatebook_credentials::token;
use gatebook_domain::{
    DeviceId, Refusal, Secret,
    account::{Account, device},
    event::DeviceRevoked,
};
use gatebook_store::{Change, Stream};
use uuid::Uuid;

use crate::{Call, Failure, LiveSession, account::changes};

pub async fn revoke(call: &Call, live: &LiveSession, device_id: DeviceId) -> Result<(), Failure> {
    changes::record_revocation(call, live, |live, _| {
        let device = live.account.state().devices.get(device_id);
        device.map(|_| DeviceRevoked { device_id }.into()).ok_or(Refusal::NotFound("device"))
    })
    .await
}

/// The token for a device that has finished a sign-in: its own if that is good, or else a new one.
pub(crate) fn remember(
    change: &mut Change<'_>,
    account: &mut Stream<Account>,
    presented: Option<&Secret>,
) -> Result<Secret, Failure> {
    let devices = &account.state().devices;
    if let Some(known) =
        presented.filter(|it| devices.with_token(token::digest(it), change.now()).is_some())
    {
        return Ok(known.clone());
    }
    let new = token::new_device_token();
    change.record(account, device::remember(DeviceId(Uuid::new_v4()), token::digest(&new)))?;
    Ok(new)
}
