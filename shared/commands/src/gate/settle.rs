use gatebook_domain::{Refusal, event::Outcome};
use gatebook_store::Loaded;

use super::{
    Errand, Verified,
    turnstile::{PlaceInLine, Seen},
};
use crate::{Call, Failure};

impl Call {
    /// Trades the reservation for the try's events. No verdict leaves before they are committed.
    ///
    /// The loop ends: while it loses to others, its reservation runs out and they record the try.
    pub(super) async fn settle<E: Errand>(
        &self,
        turnstile: &PlaceInLine,
        seen: Seen,
        verified: &Verified,
        errand: &mut E,
    ) -> Result<E::Output, Failure> {
        let stream = seen.loaded.account.id();
        let mut commits = turnstile.commits.lock().await;
        let mut in_hand = (seen.commits == *commits).then_some(seen.loaded);
        *commits += 1;
        let verdict = loop {
            let loaded = match in_hand.take() {
                Some(loaded) => loaded,
                None => self.account(stream).await?,
            };
            match self.commit_verdict(turnstile, loaded, verified, errand).await {
                Err(Failure::Conflict) => {}
                verdict => break verdict,
            }
        };
        turnstile.settled.notify_waiters();
        verdict
    }

    async fn commit_verdict<E: Errand>(
        &self,
        turnstile: &PlaceInLine,
        mut loaded: Loaded,
        verified: &Verified,
        errand: &mut E,
    ) -> Result<E::Output, Failure> {
        let Verified { attempt, finding, miss } = verified;
        let open = &mut loaded.reservations.value;
        let Some(index) = open.iter().position(|it| it.attempt.id == attempt.id) else {
            // It ran out, and has been recorded as abandoned. What was found must stay unknown.
            return Err(Failure::Overloaded);
        };
        open.remove(index);

        let mut change = self.change().await?;
        let (account, lockout, now) = (&mut loaded.account, &self.settings().lockout, change.now());
        let (facts, accepted) = match errand.check(self, account.state(), now).await {
            Ok(()) => {
                let settlement = attempt.settle(finding, account.state(), lockout, now);
                match miss.as_ref().filter(|_| settlement.accepted) {
                    Some(miss) => {
                        let facts =
                            [attempt
                                .turned_away(miss.cause.outcome().unwrap_or(Outcome::Abandoned))]
                            .into_iter()
                            .chain(miss.also.clone());
                        (facts.collect(), Err(miss.refusal.clone()))
                    }
                    None => (settlement.facts, Ok(settlement.accepted)),
                }
            }
            Err(Failure::Refused(void)) => {
                (attempt.abandon(account.state(), lockout, now), Err(void))
            }
            Err(failure) => return Err(failure),
        };
        for fact in facts {
            change.record(account, fact)?;
        }
        let verdict = match accepted {
            Ok(true) => Ok(errand.accept(self, &mut change, account, attempt, finding)?),
            Ok(false) if !attempt.method.is_code() => Err(Refusal::InvalidCredentials),
            Ok(false) => {
                let allowance = attempt.counter_in(account.state(), now).0.allowance(lockout);
                Err(Refusal::InvalidCode {
                    attempts_left: allowance.min(errand.reject(self, &mut change)),
                })
            }
            Err(void) => Err(void),
        };
        change.save_reservations(&mut loaded)?;
        self.commit_try(change, attempt, turnstile).await?;
        Ok(verdict?)
    }
}
