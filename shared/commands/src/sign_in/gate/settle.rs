//! The third stage: trade the reservation for the attempt's events. No verdict leaves before they are committed.

use gatebook_domain::{
    Refusal,
    account::Account,
    event::Outcome,
    screening::{RecordedRefusal, address::Mistake},
    sign_in::{
        attempt::{Attempt, Finding},
        flow::Flow,
    },
};
use gatebook_store::{Change, Loaded, Pending, Stream};

use super::{
    GatedAction, Reserved, Verified, action::ActionState, queue::Place, reserve::note_screening,
};
use crate::{Call, Failure, sign_in::lookup};

/// A right credential, with all that its action needs in order to add its own events to the commit.
pub(crate) struct AcceptedCredential<'r, 'c> {
    pub(crate) change: &'r mut Change<'c>,
    pub(crate) account: &'r mut Stream<Account>,
    pub(crate) state: &'r mut ActionState,
    pub(crate) attempt: &'r Attempt,
    pub(crate) finding: &'r Finding,
}

pub(crate) struct Settled<T> {
    pub(crate) verdict: Result<T, Refusal>,
    /// The action's flow, as the commit left it.
    pub(crate) flow: Option<Pending<Flow>>,
}

/// What stays the same between tries at the commit.
struct Settling<'r> {
    call: &'r Call,
    action: GatedAction<'r>,
    attempt: &'r Attempt,
    finding: &'r Finding,
    /// What refuses the attempt even though its secret is right.
    refused: Option<RecordedRefusal>,
    place: &'r Place,
}

impl Verified<'_, '_> {
    /// `accept` runs only for a right credential. After a conflict it runs again, on freshly loaded values.
    pub(crate) async fn settle<T>(
        self,
        accept: impl Fn(AcceptedCredential<'_, '_>) -> Result<T, Failure> + Sync,
    ) -> Result<Settled<T>, Failure> {
        let is_right = self.is_right();
        let Reserved { screening, action, mut attempt, place, cached, mut slots } = self.reserved;
        let call = screening.call;
        slots.hash_slot = None;
        screening.count_verdict(is_right);

        // A right first credential is screened again, now that the account's own history may be used.
        let mut refused = None;
        if is_right && screening.request.is_first {
            slots.guess = None;
            screening.is_proven = true;
            let screened = screening.run(Some(&cached.loaded.account), attempt.counter()).await;
            refused = screened.unwrap_or(Some(RecordedRefusal::captcha_unavailable()));
            note_screening(&mut attempt, screening);
        }

        let settling = Settling {
            call,
            action,
            attempt: &attempt,
            finding: &self.finding,
            refused,
            place: &place,
        };
        let stream = cached.loaded.account.id();
        let mut lock = place.lock_commits().await;
        let mut in_hand = lock.reuse(cached);
        lock.count_commit();
        // The loop ends: while it loses to others, its reservation runs out and they record the attempt.
        let settled = loop {
            let loaded = match in_hand.take() {
                Some(loaded) => loaded,
                None => lookup::by_id(call, stream).await?,
            };
            match settling.commit(loaded, &accept).await {
                Err(Failure::Conflict) => {}
                settled => break settled,
            }
        };
        place.settled.notify_waiters();
        drop(lock);

        // The slot for a guess is kept until the failure has been counted.
        let settled = settled?;
        if matches!(settled.verdict, Err(Refusal::InvalidCredentials | Refusal::InvalidCode { .. }))
        {
            screening.count_mistake(Mistake::WrongCredential).await?;
        }
        Ok(settled)
    }
}

impl Settling<'_> {
    async fn commit<T>(
        &self,
        mut loaded: Loaded,
        accept: &(impl Fn(AcceptedCredential<'_, '_>) -> Result<T, Failure> + Sync),
    ) -> Result<Settled<T>, Failure> {
        let Self { call, attempt, finding, .. } = *self;
        let open = &mut loaded.reservations.value;
        let Some(index) = open.iter().position(|it| it.attempt.id == attempt.id) else {
            // The reservation ran out, and has been recorded as abandoned. What was found must stay unknown.
            return Err(Failure::Overloaded);
        };
        open.remove(index);

        let mut change = call.change().await?;
        let account = &mut loaded.account;
        let lockout = &call.settings().lockout;
        let settled = match self.action.load(call, account.state()).await {
            Ok(mut state) => {
                let settlement = attempt.settle(finding, account.state(), lockout, change.now());
                let verdict =
                    if let Some(refused) = self.refused.clone().filter(|_| settlement.accepted) {
                        let event =
                            attempt.refused(refused.cause.outcome().unwrap_or(Outcome::Abandoned));
                        change.record_all(account, [event].into_iter().chain(refused.details))?;
                        Err(refused.refusal)
                    } else {
                        change.record_all(account, settlement.facts)?;
                        if settlement.accepted {
                            Ok(accept(AcceptedCredential {
                                change: &mut change,
                                account,
                                state: &mut state,
                                attempt,
                                finding,
                            })?)
                        } else {
                            Err(self.reject(&mut change, account.state(), state.flow.as_mut()))
                        }
                    };
                Settled { verdict, flow: state.flow }
            }
            Err(Failure::Refused(no_longer_allowed)) => {
                change
                    .record_all(account, attempt.abandon(account.state(), lockout, change.now()))?;
                Settled { verdict: Err(no_longer_allowed), flow: None }
            }
            Err(failure) => return Err(failure),
        };
        change.save_reservations(&mut loaded)?;
        super::commit(call, change, attempt, self.place).await?;
        Ok(settled)
    }

    /// The refusal of a wrong secret. A stored flow whose last code this was ends with it.
    fn reject(
        &self,
        change: &mut Change<'_>,
        account: &Account,
        flow: Option<&mut Pending<Flow>>,
    ) -> Refusal {
        if !self.attempt.method.is_code() {
            return Refusal::InvalidCredentials;
        }
        let settings = self.call.settings();
        let mut attempts_left =
            self.attempt.counter_in(account, change.now()).0.allowance(&settings.lockout);
        if let Some(flow) = flow.filter(|flow| flow.is_saved()) {
            attempts_left = attempts_left.min(flow.value.code_tries_left(settings));
            if flow.value.code_tries_left(settings) == 0 {
                change.delete(flow);
            }
        }
        Refusal::InvalidCode { attempts_left }
    }
}
