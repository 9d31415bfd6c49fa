use std::time::Duration;

use gatebook_credentials::password::HashSlot;
use gatebook_domain::{
    Refusal, Time,
    attempt::{Admission, Attempt, RESERVATION_LIFETIME, Reservation},
    event::{CaptchaPass, Method, Outcome},
};
use gatebook_store::{Loaded, StoreError};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    Errand, Target, Trial,
    turnstile::{Seen, Turnstile},
};
use crate::{Call, Failure};

/// Longer than a reservation lasts, so that a try outwaits those of a node that died.
const WAIT_LIMIT: Duration = Duration::from_secs(30);
/// How soon a waiting try notices that another node has settled one.
const POLL: Duration = Duration::from_millis(25);

/// How a try's turn at the front ended.
enum Turn {
    Reserved(Seen),
    Locked(Loaded, Time),
    NeedsCaptcha(Loaded),
}

/// A try that is asking to be admitted.
struct Applicant<'call, 'a, E> {
    call: &'call Call,
    turnstile: &'a Turnstile,
    trial: &'a Trial,
    attempt: &'a mut Attempt,
    errand: &'a mut E,
    solved: Option<CaptchaPass>,
    slot: Option<HashSlot<'call>>,
}

impl Call {
    /// Commits a reservation for the try, or records why it is turned away.
    pub(super) async fn reserve<'call>(
        &'call self,
        turnstile: &Turnstile,
        trial: &Trial,
        attempt: &mut Attempt,
        errand: &mut impl Errand,
    ) -> Result<(Seen, Option<HashSlot<'call>>), Failure> {
        let deadline = Instant::now() + WAIT_LIMIT;
        let mut it =
            Applicant { call: self, turnstile, trial, attempt, errand, solved: None, slot: None };
        let (loaded, facts, refusal) = loop {
            let turn = it.take_turn(deadline).await?;
            let slot = it.slot.take();
            match turn {
                Turn::Reserved(seen) => return Ok((seen, slot)),
                Turn::Locked(loaded, until) => {
                    let retry_after = self.now().seconds_until(until).max(1);
                    let facts = vec![it.attempt.turned_away(Outcome::Locked)];
                    break (loaded, facts, Refusal::AccountLocked { retry_after });
                }
                Turn::NeedsCaptcha(loaded) => {
                    // Holding nothing, so that a slow provider holds up nobody else.
                    drop(slot);
                    match self.check_captcha(trial.candidate(&loaded.account)).await? {
                        Ok(pass) => it.solved = Some(pass),
                        Err(miss) => {
                            let attempted = it.attempt.turned_away(miss.outcome);
                            break (
                                loaded,
                                [attempted].into_iter().chain(miss.failures).collect(),
                                miss.refusal,
                            );
                        }
                    }
                }
            }
        };
        self.note(Some(&loaded.account), trial.identifier.as_ref(), facts).await?;
        Err(refusal.into())
    }

    /// Records the tries whose reservations have run out, if there are any.
    pub(crate) async fn abandon_overdue(&self, loaded: &mut Loaded) -> Result<bool, Failure> {
        let now = self.now();
        let overdue: Vec<_> =
            loaded.reservations.value.extract_if(.., |it| it.expires_at <= now).collect();
        if overdue.is_empty() {
            return Ok(false);
        }
        let mut change = self.change().await?;
        for Reservation { attempt, .. } in overdue {
            change.origin = attempt.origin.clone();
            for fact in attempt.abandon(loaded.account.state(), &self.settings().lockout, now) {
                change.record(&mut loaded.account, fact)?;
            }
        }
        change.save_reservations(loaded)?;
        change.commit().await?;
        Ok(true)
    }
}

impl<E: Errand> Applicant<'_, '_, E> {
    async fn take_turn(&mut self, deadline: Instant) -> Result<Turn, Failure> {
        let (call, turnstile) = (self.call, self.turnstile);
        let _front =
            timeout_at(deadline, turnstile.front.lock()).await.map_err(|_| Failure::Overloaded)?;
        let mut earlier: Option<Seen> = None;
        while Instant::now() < deadline {
            let mut commits = turnstile.commits.lock().await;
            let mut loaded = match earlier.take().filter(|seen| seen.commits == *commits) {
                Some(seen) => seen.loaded,
                None => self.load().await?,
            };
            match call.abandon_overdue(&mut loaded).await {
                Ok(abandoned) => *commits += u64::from(abandoned),
                Err(Failure::Conflict) => continue,
                Err(failure) => return Err(failure),
            }
            match self.admission(&loaded).await? {
                Admission::Locked { until } => return Ok(Turn::Locked(loaded, until)),
                Admission::NeedsCaptcha => return Ok(Turn::NeedsCaptcha(loaded)),
                Admission::Wait => {
                    let settled = turnstile.settled.notified();
                    drop(commits);
                    self.slot = None;
                    drop(timeout(POLL, settled).await);
                }
                Admission::Admit if !self.has_slot() => {
                    earlier = Some(Seen { loaded, commits: *commits });
                    drop(commits);
                    self.slot = Some(call.commands.hashing().slot().await?);
                }
                Admission::Admit => {
                    if self.commit_reservation(&mut loaded).await? {
                        *commits += 1;
                        return Ok(Turn::Reserved(Seen { loaded, commits: *commits }));
                    }
                }
            }
        }
        Err(Failure::Overloaded)
    }

    async fn load(&self) -> Result<Loaded, StoreError> {
        match &self.trial.target {
            Target::Name(identifier) => self.call.find_account(identifier).await,
            Target::User(user) => self.call.log().load_account(user.0).await,
        }
    }

    async fn admission(&mut self, loaded: &Loaded) -> Result<Admission, Failure> {
        let (account, now) = (loaded.account.state(), self.call.now());
        self.errand.check(self.call, account, now).await?;
        self.attempt.captcha = self.solved.or(self.errand.captcha());
        let (open, lockout) = (&loaded.reservations.value, &self.call.settings().lockout);
        Ok(self.attempt.admission(account, open, self.trial.captcha_rule, lockout, now))
    }

    /// The slot comes before the reservation, so that no reservation runs out in a queue.
    fn has_slot(&mut self) -> bool {
        if self.attempt.method != Method::Password {
            return true;
        }
        self.slot = self.slot.take().or_else(|| self.call.commands.hashing().free_slot());
        self.slot.is_some()
    }

    /// False if another node got there first.
    async fn commit_reservation(&mut self, loaded: &mut Loaded) -> Result<bool, Failure> {
        let mut change = self.call.change().await?;
        let expires_at = change.now() + RESERVATION_LIFETIME;
        // It can be there already, if the reply to its commit was lost.
        loaded.reservations.value.retain(|it| it.attempt.id != self.attempt.id);
        loaded.reservations.value.push(Reservation { attempt: self.attempt.clone(), expires_at });
        change.save_reservations(loaded)?;
        self.errand.reserve(self.call, &mut change)?;
        match change.commit().await {
            Err(StoreError::Conflict) => Ok(false),
            committed => Ok(committed.map(|()| true)?),
        }
    }
}
