//! The first stage: screen the attempt, wait for its turn, and commit its reservation.

use std::time::Duration;

use gatebook_domain::{
    event::{Method, Outcome, RefusalCause},
    screening::Decision,
    sign_in::attempt::{Admission, Attempt, RESERVATION_LIFETIME, Reservation},
};
use gatebook_store::{Change, Loaded};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    GatedAction, Reserved, Target,
    action::ActionState,
    queue::{self, CachedAccount, Place},
    slots::HeldSlots,
};
use crate::{
    Call, Failure,
    sign_in::screening::{Screening, refusals},
};

/// Longer than a reservation lasts, so that an attempt outwaits those of a node that died.
const WAIT_LIMIT: Duration = Duration::from_secs(30);
/// How soon a waiting attempt notices that another node has settled one.
const POLL: Duration = Duration::from_millis(25);

/// Commits a reservation for the attempt, or records why it is refused.
///
/// Refusals are decided before the account's queue is joined, from a read that all requests for the
/// name share. So neither a flood at a locked account nor a slow captcha provider holds up anyone.
pub(crate) async fn reserve<'s, 'a>(
    screening: &'s mut Screening<'a>,
    target: &Target,
    method: Method,
    action: GatedAction<'a>,
) -> Result<Reserved<'s, 'a>, Failure> {
    let call = screening.call;
    let deadline = Instant::now() + WAIT_LIMIT;
    let mut attempt = action.new_attempt(screening, method);
    while Instant::now() < deadline {
        let mut loaded = target.load(call).await?;
        match abandon_overdue(call, &mut loaded).await {
            Err(Failure::Conflict) => continue,
            abandoned => abandoned?,
        };
        screening.flow_clearance = action.load(call, loaded.account.state()).await?.clearance();
        let refused = screening.run(Some(&loaded.account), method.counter()).await?;
        note_screening(&mut attempt, screening);
        if let Some(refused) = refused {
            if matches!(
                refused.cause,
                RefusalCause::CaptchaRequired
                    | RefusalCause::CaptchaFailed
                    | RefusalCause::RiskBlocked
            ) {
                screening.count_verdict(false);
            }
            let event = attempt.refused(refused.cause.outcome().unwrap_or(Outcome::Abandoned));
            return Err(refusals::record(
                call,
                Some(&loaded.account),
                attempt.identifier.as_ref(),
                event,
                refused,
            )
            .await);
        }

        let place = queue::join(call, target, screening.device)?;
        let queued =
            Queued { screening, target, action, attempt: &mut attempt, place: &place, deadline };
        if let Some((cached, slots)) = queued.commit_when_admitted(loaded).await? {
            return Ok(Reserved { screening, action, attempt, place, cached, slots });
        }
    }
    Err(Failure::Overloaded)
}

/// Copies what screening has found into the attempt's record.
pub(super) fn note_screening(attempt: &mut Attempt, screening: &Screening<'_>) {
    attempt.captcha = screening.captcha();
    attempt.device = screening.device;
    attempt.risk.clone_from(&screening.risk);
}

/// An attempt that has passed screening and is in its account's queue.
struct Queued<'q, 'a> {
    screening: &'q mut Screening<'a>,
    target: &'q Target,
    action: GatedAction<'a>,
    attempt: &'q mut Attempt,
    place: &'q Place,
    deadline: Instant,
}

impl<'a> Queued<'_, 'a> {
    /// None if the account has changed meanwhile, so that the attempt must be screened again.
    async fn commit_when_admitted(
        self,
        loaded: Loaded,
    ) -> Result<Option<(CachedAccount, HeldSlots<'a>)>, Failure> {
        let Self { screening, target, action, attempt, place, deadline } = self;
        let call = screening.call;
        let _next =
            timeout_at(deadline, place.next.lock()).await.map_err(|_| Failure::Overloaded)?;
        let mut cached = Some(CachedAccount::from_outside(loaded));
        let mut slots = HeldSlots::default();
        while Instant::now() < deadline {
            let mut lock = place.lock_commits().await;
            let mut loaded = match cached.take().and_then(|it| lock.reuse(it)) {
                Some(loaded) => loaded,
                None => target.load(call).await?,
            };
            match abandon_overdue(call, &mut loaded).await {
                Ok(true) => lock.count_commit(),
                Ok(false) => {}
                Err(Failure::Conflict) => continue,
                Err(failure) => return Err(failure),
            }
            let account = loaded.account.state();
            let state = action.load(call, account).await?;
            screening.flow_clearance = state.clearance();
            if screening.decide(Some(account), attempt.counter()) != Decision::Allow {
                return Ok(None);
            }
            note_screening(attempt, screening);

            let open = &loaded.reservations.value;
            let admission = attempt.admission(
                account,
                open,
                screening.captcha_rule,
                &call.settings().lockout,
                call.now(),
            );
            if admission != Admission::Admit {
                let settled = place.settled.notified();
                drop(lock);
                slots = HeldSlots::default();
                drop(timeout(POLL, settled).await);
            } else if !slots.try_take(screening, attempt.method) {
                cached = Some(lock.unlock(loaded));
                timeout_at(deadline, slots.wait(screening))
                    .await
                    .map_err(|_| Failure::Overloaded)??;
            } else {
                match commit_reservation(call, attempt, &mut loaded, state, place).await {
                    Err(Failure::Conflict) => continue,
                    committed => committed?,
                }
                lock.count_commit();
                return Ok(Some((lock.unlock(loaded), slots)));
            }
        }
        Err(Failure::Overloaded)
    }
}

async fn commit_reservation(
    call: &Call,
    attempt: &Attempt,
    loaded: &mut Loaded,
    state: ActionState,
    place: &Place,
) -> Result<(), Failure> {
    let mut change = call.change().await?;
    let open = &mut loaded.reservations.value;
    // The reservation can be there already, if the reply to its commit was lost.
    open.retain(|it| it.attempt.id != attempt.id);
    open.push(Reservation {
        attempt: attempt.clone(),
        expires_at: change.now() + RESERVATION_LIFETIME,
    });
    change.save_reservations(loaded)?;
    if let Some(mut flow) = state.flow {
        flow.value.reserve_attempt(attempt.method, call.settings())?;
        if flow.is_saved() {
            change.save(&mut flow)?;
        }
    }
    Ok(super::commit(call, change, attempt, place).await?)
}

/// Records the attempts whose reservations have run out. False if there are none.
pub(crate) async fn abandon_overdue(call: &Call, loaded: &mut Loaded) -> Result<bool, Failure> {
    let now = call.now();
    let overdue: Vec<_> =
        loaded.reservations.value.extract_if(.., |it| it.expires_at <= now).collect();
    if overdue.is_empty() {
        return Ok(false);
    }
    let mut change = call.change().await?;
    abandon(call, &mut change, loaded, overdue)?;
    change.commit().await?;
    Ok(true)
}

/// Records attempts as abandoned. The caller has taken them out of the account's reservations.
pub(crate) fn abandon(
    call: &Call,
    change: &mut Change<'_>,
    loaded: &mut Loaded,
    attempts: Vec<Reservation>,
) -> Result<(), Failure> {
    for Reservation { attempt, .. } in attempts {
        change.origin = attempt.origin.clone();
        let facts = attempt.abandon(loaded.account.state(), &call.settings().lockout, change.now());
        change.record_all(&mut loaded.account, facts)?;
    }
    change.origin = call.origin.clone();
    Ok(change.save_reservations(loaded)?)
}
