use std::time::Duration;

use gatebook_credentials::password::HashSlot;
use gatebook_domain::{
    event::{Method, Outcome, RefusalCause},
    sign_in::attempt::{Admission, Attempt, RESERVATION_LIFETIME, Reservation},
};
use gatebook_store::{Change, Loaded, StoreError};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    Errand, Target,
    turnstile::{PlaceInLine, Seen},
};
use crate::{
    Call, Failure,
    screening::{Hurdle, Presence, Screening, Turn},
};

/// Longer than a reservation lasts, so that a try outwaits those of a node that died.
const WAIT_LIMIT: Duration = Duration::from_secs(30);
/// How soon a waiting try notices that another node has settled one.
const POLL: Duration = Duration::from_millis(25);

/// A try whose reservation is committed.
pub(super) struct Admitted<'call> {
    pub(super) seen: Seen,
    pub(super) slot: Option<HashSlot<'call>>,
    pub(super) turn: Option<Turn<'call>>,
}

/// A try that is asking to be admitted.
pub(super) struct Applicant<'call, 'a, E> {
    call: &'call Call,
    turnstile: &'a PlaceInLine,
    target: &'a Target,
    screening: &'a mut Screening<'call>,
    attempt: &'a mut Attempt,
    errand: &'a mut E,
    slot: Option<HashSlot<'call>>,
    turn: Option<Turn<'call>>,
}

impl Call {
    /// Records the tries whose reservations have run out, if there are any.
    pub(crate) async fn abandon_overdue(&self, loaded: &mut Loaded) -> Result<bool, Failure> {
        let now = self.now();
        let overdue: Vec<_> =
            loaded.reservations.value.extract_if(.., |it| it.expires_at <= now).collect();
        if overdue.is_empty() {
            return Ok(false);
        }
        let mut change = self.change().await?;
        self.abandon(&mut change, loaded, overdue)?;
        change.commit().await?;
        Ok(true)
    }

    /// For tries that have been taken out of the account's reservations.
    pub(crate) fn abandon(
        &self,
        change: &mut Change<'_>,
        loaded: &mut Loaded,
        tries: Vec<Reservation>,
    ) -> Result<(), Failure> {
        for Reservation { attempt, .. } in tries {
            change.origin = attempt.origin.clone();
            for fact in
                attempt.abandon(loaded.account.state(), &self.settings().lockout, change.now())
            {
                change.record(&mut loaded.account, fact)?;
            }
        }
        change.origin = self.origin.clone();
        Ok(change.save_reservations(loaded)?)
    }
}

impl<'call, 'a, E: Errand> Applicant<'call, 'a, E> {
    pub(super) fn new(
        call: &'call Call,
        turnstile: &'a PlaceInLine,
        target: &'a Target,
        screening: &'a mut Screening<'call>,
        attempt: &'a mut Attempt,
        errand: &'a mut E,
    ) -> Self {
        Self { call, turnstile, target, screening, attempt, errand, slot: None, turn: None }
    }

    /// Commits a reservation for the try, or records why it is turned away.
    pub(super) async fn reserve(mut self) -> Result<Admitted<'call>, Failure> {
        let deadline = Instant::now() + WAIT_LIMIT;
        loop {
            let (loaded, hurdle) = match self.go_to_front(deadline).await? {
                Ok(seen) => return Ok(Admitted { seen, slot: self.slot, turn: self.turn }),
                Err(stopped) => stopped,
            };
            // Holding nothing, so that a slow provider holds up nobody else.
            (self.slot, self.turn) = (None, None);
            let Some(refused) = self.screening.clear(hurdle, Some(&loaded.account)).await? else {
                continue;
            };
            if matches!(
                refused.cause,
                RefusalCause::CaptchaRequired
                    | RefusalCause::CaptchaFailed
                    | RefusalCause::RiskBlocked
            ) {
                self.screening.count_verdict(false);
            }
            let fact =
                self.attempt.turned_away(refused.cause.outcome().unwrap_or(Outcome::Abandoned));
            return Err(self
                .call
                .turn_away(Some(&loaded.account), self.attempt.identifier.as_ref(), fact, refused)
                .await);
        }
    }

    /// Ends with the reservation committed, or at a hurdle.
    async fn go_to_front(
        &mut self,
        deadline: Instant,
    ) -> Result<Result<Seen, (Loaded, Hurdle)>, Failure> {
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
            if let Some(hurdle) = self.look(&loaded).await? {
                return Ok(Err((loaded, hurdle)));
            }
            let (account, open) = (loaded.account.state(), &loaded.reservations.value);
            if self.attempt.admission(
                account,
                open,
                self.screening.rule,
                &call.settings().lockout,
                call.now(),
            ) != Admission::Admit
            {
                let settled = turnstile.settled.notified();
                drop(commits);
                (self.slot, self.turn) = (None, None);
                drop(timeout(POLL, settled).await);
            } else if !self.has_turn() || !self.has_slot() {
                earlier = Some(Seen { loaded, commits: *commits });
                drop(commits);
                timeout_at(deadline, self.queue()).await.map_err(|_| Failure::Overloaded)??;
            } else if self.commit_reservation(&mut loaded).await? {
                *commits += 1;
                return Ok(Ok(Seen { loaded, commits: *commits }));
            }
        }
        Err(Failure::Overloaded)
    }

    async fn load(&self) -> Result<Loaded, Failure> {
        match self.target {
            Target::Name(identifier) => self.call.find_account(identifier).await,
            Target::User(user) => self.call.account(user.0).await,
        }
    }

    async fn look(&mut self, loaded: &Loaded) -> Result<Option<Hurdle>, Failure> {
        let (account, screening) = (loaded.account.state(), &mut *self.screening);
        self.errand.check(self.call, account, self.call.now()).await?;
        screening.earlier = self.errand.clearance();
        let hurdle = screening.look(Some(account), self.attempt.counter());
        (self.attempt.captcha, self.attempt.device) = (screening.captcha(), screening.device);
        self.attempt.risk.clone_from(&screening.risk);
        self.errand.assessed(screening.risk.as_ref());
        Ok(hurdle)
    }

    /// The address that this guess must take a turn of, if a failure could get that address blocked.
    fn presence(&self) -> Option<&'call Presence> {
        let counts = self.call.settings().ip_blocking.enabled
            && self.screening.first
            && self.screening.device.is_none();
        self.call.presence.as_deref().filter(|_| counts)
    }

    fn has_turn(&mut self) -> bool {
        let Some(presence) = self.presence() else { return true };
        self.turn = self.turn.take().or_else(|| {
            presence.try_turn(self.call.settings().ip_blocking.threshold, self.call.now())
        });
        self.turn.is_some()
    }

    /// Waits for whichever of the two is missing.
    async fn queue(&mut self) -> Result<(), Failure> {
        let call = self.call;
        match self.presence().filter(|_| self.turn.is_none()) {
            Some(presence) => {
                self.turn =
                    Some(presence.turn(call.settings().ip_blocking.threshold, call.now()).await)
            }
            None => self.slot = Some(call.commands.hashing().slot().await?),
        }
        Ok(())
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
        match self.call.commit_try(change, self.attempt, self.turnstile).await {
            Err(StoreError::Conflict) => Ok(false),
            committed => Ok(committed.map(|()| true)?),
        }
    }
}
