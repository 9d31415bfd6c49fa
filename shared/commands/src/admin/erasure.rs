//! Erasing a person: their key is deleted, and their events stay as they were hashed.

use std::collections::BTreeSet;

use gatebook_context::read_models;
use gatebook_domain::{
    Position, Refusal, Seconds, UserId,
    account::{Account, administration},
    tenant::permissions::ManageUsers,
};
use gatebook_store::{Entry, Person, Stream};

use crate::{
    Call, Failure, Permitted, concurrency::detach::detach, failure::until_committed, sign_in::gate,
};

const NO_USER: Refusal = Refusal::NotFound("user");
const BATCH: usize = 2000;
/// A little longer than a day's key is kept.
const DAY_KEYS_LAST: Seconds = 33 * 86_400;

/// Succeeds too if the user has been erased before.
pub async fn erase(
    call: &Permitted<ManageUsers>,
    user: UserId,
    reason: Option<String>,
    reference: Option<String>,
) -> Result<(), Failure> {
    detach(Call::clone(call), |call| async move {
        match erase_now(&call, user, reason.as_deref(), reference.as_deref()).await {
            Err(Failure::Refused(NO_USER)) if call.log().is_erased(user).await? => Ok(()),
            erased => erased,
        }
    })
    .await
}

async fn erase_now(
    call: &Call,
    user: UserId,
    reason: Option<&str>,
    reference: Option<&str>,
) -> Result<(), Failure> {
    let log = call.log();
    let account = log.load_user(user).await?.ok_or(NO_USER)?;
    let erased = administration::erase(account.state(), reason, reference)?;
    let mut person = Person { id: user, names: log.names_ever(&account).await? };

    // First, while the names can still be read: if this node dies, the command can be sent again.
    remove_traces(call, &account, &person).await?;

    let last_names = until_committed(|| async {
        let mut loaded = log.load_account(user.0).await?.ok_or(NO_USER)?;
        let names = loaded.account.state().names.clone();
        let mut change = call.change().await?;
        let open = std::mem::take(&mut loaded.reservations.value);
        gate::abandon(call, &mut change, &mut loaded, open)?;
        change.require_absent(&loaded.reservations);
        change.erase(loaded.account, &erased)?;
        change.commit().await?;
        Ok(names)
    });
    person.names.extend(last_names.await?.iter().cloned());

    // And again, for what came in meanwhile.
    remove_traces(call, &account, &person).await
}

/// Removes what deleting the person's key does not reach.
async fn remove_traces(
    call: &Call,
    account: &Stream<Account>,
    person: &Person,
) -> Result<(), Failure> {
    let positions = events_under_day_keys(call, person).await?;
    call.log().withhold(account, &positions, &call.origin, call.now()).await?;
    Ok(call.log().forget(person).await?)
}

/// The events that hold one of the person's names, such as refusals that were given before any account
/// was looked up, and those that the person caused.
///
/// The index says where to look among the events that it has, and the log itself is read for the rest.
async fn events_under_day_keys(call: &Call, person: &Person) -> Result<Vec<Position>, Failure> {
    let log = call.log();
    let indexed = read_models::indexed_events(log, person).await?;
    let recent =
        read_models::positions_between(log, Some(call.now() - DAY_KEYS_LAST), None).await?;
    let in_format_1 = log.caused_in_format_1(person.id, recent).await?;
    let mut candidates = indexed
        .under_day_keys
        .into_iter()
        .chain(in_format_1)
        .chain(indexed.next..log.size().await?);

    // An event that has been withheld already has no personal fields.
    let is_theirs = |entry: &Entry| {
        let personal = entry.personal.as_ref().filter(|_| entry.expires);
        personal.is_some_and(|it| person.is(entry.actor.user_id(), it.identifier.as_ref()))
    };
    let mut found = BTreeSet::new();
    loop {
        let batch: Vec<_> = candidates.by_ref().take(BATCH).collect();
        if batch.is_empty() {
            return Ok(Vec::from_iter(found));
        }
        found
            .extend(log.read_at(&batch).await?.into_iter().filter(is_theirs).map(|it| it.position));
    }
}
