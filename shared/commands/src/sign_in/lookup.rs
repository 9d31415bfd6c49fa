//! Loading the account behind a name that a stranger typed, without showing whether there is one.

use std::time::Duration;

use gatebook_domain::{Identifier, Names, Refusal, TenantId};
use gatebook_store::{Loaded, StoreError};
use uuid::Uuid;

use crate::{Call, Failure, Latest, concurrency::in_use::InUse};

/// Every lookup of a name takes at least this long, which is several times what loading a real account takes.
const PADDED_TIME: Duration = Duration::from_millis(2);

/// Requests for one name share their lookups. Side by side, those of a real account would add up to
/// more than the padded time.
#[derive(Default)]
pub(crate) struct NameLookups(InUse<(TenantId, Identifier), Latest<Result<Loaded, StoreError>>>);

/// A name that nobody registered leads to an account too, which has counters and no credentials.
pub(crate) async fn by_name(call: &Call, name: &Identifier) -> Result<Loaded, Failure> {
    let key = (call.log().tenant().clone(), name.clone());
    let shared = call.commands.0.names.0.join(key, usize::MAX).ok_or(Failure::Overloaded)?;
    let padded = async {
        let (loaded, sent_at) = call.log().load_by_name(name).await?;
        call.commands.clock().sleep_until(sent_at + PADDED_TIME).await;
        Ok(loaded)
    };
    Ok(shared.read(padded).await?)
}

/// Loads an account that was there a moment ago. No credential fits one that has been erased since.
pub(crate) async fn by_id(call: &Call, stream: Uuid) -> Result<Loaded, Failure> {
    Ok(call.log().load_account(stream).await?.ok_or(Refusal::InvalidCredentials)?)
}

pub(crate) async fn is_registered(call: &Call, name: &Identifier) -> Result<bool, Failure> {
    Ok(by_name(call, name).await?.account.user_id().is_some())
}

pub(crate) async fn is_any_taken(call: &Call, names: &Names) -> Result<bool, Failure> {
    for name in names.iter().collect::<Vec<_>>() {
        if is_registered(call, name).await? {
            return Ok(true);
        }
    }
    Ok(false)
}
