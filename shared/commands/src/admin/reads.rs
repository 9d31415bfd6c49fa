//! Recording that someone looked at personal data.
//!
//! A read is recorded before it is answered. The same reader's repeats of it within five minutes are
//! only counted, and recorded as one more event, so that polling does not flood the log.

use std::{collections::HashMap, sync::Arc};

use gatebook_domain::{
    Origin, Seconds, Time,
    event::{Event, HistorySearched, RecordedFilter, View},
};
use gatebook_store::Log;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::{Call, Commands, Failure};

pub(crate) const FOLD: Seconds = 300;
/// Past this, each read is recorded by itself.
const MAX_FOLDS: usize = 10_000;

/// One answer that holds personal data.
pub struct Read {
    pub view: View,
    pub filter: RecordedFilter,
    /// How many people or events it showed.
    pub found: usize,
    /// What tells it from another read of the same view, such as the name that was asked for. It is not stored.
    pub subject: String,
}

impl Read {
    /// A read of a list that takes no filter.
    pub fn of_list(view: View, found: usize) -> Self {
        Self { view, filter: RecordedFilter::default(), found, subject: String::new() }
    }
}

/// This node's reads of the last few minutes, by a keyed hash of their reader and subject.
#[derive(Default)]
pub(crate) struct RecentReads(Mutex<HashMap<[u8; 16], Fold>>);

#[derive(Clone)]
struct Fold {
    log: Log,
    origin: Origin,
    /// This is set once the first read has been committed.
    first_recorded: Arc<OnceCell<()>>,
    repeats: HistorySearched,
    until: Time,
}

/// Records an export or a search. The event belongs to no user, so it does not show in the history of the person who was looked for.
pub async fn record_event(call: &Call, event: impl Into<Event>) -> Result<(), Failure> {
    let mut change = call.change().await?;
    change.note_policy(&event.into().into())?;
    Ok(change.commit().await?)
}

pub async fn record(
    call: &Call,
    Read { view, filter, found, subject }: Read,
) -> Result<(), Failure> {
    let first = HistorySearched { filter, found: found as u32, view: Some(view), repeats: 0 };
    let key =
        call.log().keys().hash_for("read", &format!("{:?} {view:?} {subject}", call.origin.actor));
    let Some(first_recorded) = open_fold(call, key, &first) else {
        return record_event(call, first).await;
    };
    let mut is_repeat = true;
    first_recorded
        .get_or_try_init(|| {
            is_repeat = false;
            record_event(call, first.clone())
        })
        .await?;
    if is_repeat && !count_repeat(call, key, &first) {
        return record_event(call, first).await;
    }
    Ok(())
}

/// None if there is no room, or if the fold has ended and waits for the sweeper.
fn open_fold(call: &Call, key: [u8; 16], first: &HistorySearched) -> Option<Arc<OnceCell<()>>> {
    let mut folds = call.commands.0.reads.0.lock();
    if folds.len() >= MAX_FOLDS && !folds.contains_key(&key) {
        return None;
    }
    let fold = folds.entry(key).or_insert_with(|| Fold {
        log: call.log().clone(),
        origin: call.origin.clone(),
        first_recorded: Arc::default(),
        repeats: HistorySearched { found: 0, ..first.clone() },
        until: call.now() + FOLD,
    });
    (call.now() < fold.until).then(|| Arc::clone(&fold.first_recorded))
}

/// False if the fold has ended meanwhile.
fn count_repeat(call: &Call, key: [u8; 16], read: &HistorySearched) -> bool {
    let mut folds = call.commands.0.reads.0.lock();
    let Some(fold) = folds.get_mut(&key).filter(|it| call.now() < it.until) else {
        return false;
    };
    fold.repeats.repeats += 1;
    fold.repeats.found = fold.repeats.found.saturating_add(read.found);
    true
}

/// Records the repeats of the folds that have ended by this time. A fold goes only once that is committed.
pub(crate) async fn record_repeats(commands: &Commands, by: Time) -> Result<(), Failure> {
    let ended: Vec<_> = {
        let folds = commands.0.reads.0.lock();
        folds.iter().filter(|(_, it)| it.until <= by).map(|(key, it)| (*key, it.clone())).collect()
    };
    for (key, Fold { log, origin, repeats, .. }) in ended {
        if repeats.repeats > 0 {
            let mut change = log.change(&origin, commands.now()).await?;
            change.note_policy(&repeats.into())?;
            change.commit().await?;
        }
        commands.0.reads.0.lock().remove(&key);
    }
    Ok(())
}
