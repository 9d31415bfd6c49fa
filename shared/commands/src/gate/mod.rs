//! The one gate that an account's credentials go through: reserve, verify, settle.
//!
//! The reservation is committed before the secret is looked at, and no database connection is held
//! while it is hashed. `gatebook_domain::sign_in::attempt` has the rules; this module has the waiting.

mod reserve;
mod settle;
mod turnstile;
mod verify;

use gatebook_credentials::{password::HashSlot, token};
use gatebook_domain::{
    AttemptId, FlowId, Identifier, Refusal, Time, UserId,
    account::Account,
    event::{Method, Purpose},
    screening::risk::Risk,
    sign_in::{
        attempt::{Attempt, Finding},
        flow::{Clearance, Guard},
    },
};
use gatebook_store::{Change, StoreError, Stream};
use uuid::Uuid;

use self::{
    reserve::{Admitted, Applicant},
    turnstile::{MAX_WAITING, PlaceInLine},
};
use crate::{
    Call, ClientTokens, Failure,
    screening::{RecordedRefusal, Screening},
};

pub(crate) use self::{turnstile::Turnstiles, verify::Credential};

/// Whose account a credential is tried against.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Name(Identifier),
    User(UserId),
}

/// A credential on its way to the gate.
pub(crate) struct Trial<'s> {
    pub(crate) target: Target,
    pub(crate) purpose: Purpose,
    pub(crate) credential: Credential,
    pub(crate) identifier: Option<Identifier>,
    pub(crate) flow: Option<FlowId>,
    pub(crate) flow_name: Option<String>,
    /// None for no captcha.
    pub(crate) guard: Option<Guard<'s>>,
    /// Whether it is the first credential of a sign-in.
    pub(crate) first: bool,
    pub(crate) tokens: ClientTokens,
}

/// A try whose secret has been looked at.
struct Verified {
    attempt: Attempt,
    finding: Finding,
    /// What stands in the way although the secret is right.
    miss: Option<RecordedRefusal>,
}

impl Trial<'_> {
    /// From someone who has already proved something, and so meets no captcha.
    pub(crate) fn of_user(user: UserId, purpose: Purpose, credential: Credential) -> Self {
        Self {
            target: Target::User(user),
            purpose,
            credential,
            identifier: None,
            flow: None,
            flow_name: None,
            guard: None,
            first: false,
            tokens: ClientTokens::default(),
        }
    }
}

/// What a credential is presented for. Its effects commit together with the verdict.
///
/// After a conflict the gate calls `check` again, which must undo what the other methods did in memory.
pub(crate) trait Errand: Send {
    type Output: Send;

    /// Reads again whatever the errand rests on beside the account, and refuses if it is void.
    fn check(
        &mut self,
        call: &Call,
        account: &Account,
        now: Time,
    ) -> impl Future<Output = Result<(), Failure>> + Send;

    /// What was passed earlier and pays for this try.
    fn clearance(&self) -> Clearance {
        Clearance::default()
    }

    /// Hears the try's risk, whatever the verdict.
    fn assessed(&mut self, _: Option<&Risk>) {}

    /// Adds to the commit that reserves the try.
    fn reserve(&mut self, _: &Call, _: &mut Change<'_>) -> Result<(), Failure> {
        Ok(())
    }

    /// Hashing of the errand's own, done only after a right password.
    fn prepare(&mut self, _: &HashSlot<'_>) -> impl Future<Output = Result<(), Failure>> + Send {
        async { Ok(()) }
    }

    fn accept(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        attempt: &Attempt,
        finding: &Finding,
    ) -> Result<Self::Output, Failure>;

    /// Adds to the commit of a wrong secret. Returns the tries that the errand itself still allows.
    fn reject(&mut self, _: &Call, _: &mut Change<'_>) -> u32 {
        u32::MAX
    }
}

impl Call {
    /// Must run detached from the request.
    pub(crate) async fn attempt<E: Errand>(
        &self,
        trial: Trial<'_>,
        errand: &mut E,
    ) -> Result<E::Output, Failure> {
        let method = trial.credential.method();
        let turnstile = self.commands.0.turnstiles.join(
            (
                self.log().tenant().clone(),
                trial.target.clone(),
                trial.tokens.device_token.as_ref().map(|it| token::digest(it).0),
            ),
            MAX_WAITING,
        );
        let turnstile = turnstile.ok_or(Failure::Overloaded)?;
        let mut screening = Screening::new(
            self,
            trial.purpose,
            trial.identifier.as_ref(),
            &trial.tokens,
            trial.guard.unwrap_or(Guard::open(self.settings())),
            trial.first,
        );
        let mut attempt = Attempt {
            id: AttemptId(Uuid::new_v4()),
            purpose: trial.purpose,
            method,
            flow: trial.flow,
            flow_name: trial.flow_name.clone(),
            later_step: trial.flow.is_some() && !trial.first && trial.purpose != Purpose::Reauth,
            identifier: trial.identifier.clone(),
            captcha: None,
            device: None,
            risk: None,
            origin: self.origin.clone(),
        };

        let applicant =
            Applicant::new(self, &turnstile, &trial.target, &mut screening, &mut attempt, errand);
        let Admitted { seen, slot, mut turn } = applicant.reserve().await?;
        let account = &seen.loaded.account;
        let finding = self.verify(&trial.credential, &attempt, account, slot.as_ref()).await?;
        let is_right = !matches!(finding, Finding::NoMatch) && !account.state().disabled;
        if let Some(slot) = slot.as_ref().filter(|_| is_right) {
            errand.prepare(slot).await?;
        }
        drop(slot);
        screening.count_verdict(is_right);

        let mut miss = None;
        if is_right && trial.first {
            (turn, screening.proven) = (None, true);
            miss = screening
                .pass(Some(account), attempt.counter())
                .await
                .unwrap_or(Some(RecordedRefusal::captcha_unavailable()));
            (attempt.captcha, attempt.risk) = (screening.captcha(), screening.risk.clone());
            errand.assessed(attempt.risk.as_ref());
        }
        let verdict =
            self.settle(&turnstile, seen, &Verified { attempt, finding, miss }, errand).await;
        if matches!(
            verdict,
            Err(Failure::Refused(Refusal::InvalidCredentials | Refusal::InvalidCode { .. }))
        ) {
            screening.count_failure().await?;
        }
        drop(turn);
        verdict
    }

    /// Tries at one account commit one after another, so one that has others in its line does not wait.
    async fn commit_try(
        &self,
        change: Change<'_>,
        attempt: &Attempt,
        turnstile: &PlaceInLine,
    ) -> Result<(), StoreError> {
        if attempt.method == Method::Password
            && self.commands.is_saturated()
            && turnstile.is_alone()
        {
            change.commit_with_others().await
        } else {
            change.commit().await
        }
    }
}
