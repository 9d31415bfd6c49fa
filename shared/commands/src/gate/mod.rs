//! The one gate that every password and code goes through: reserve, verify, settle.
//!
//! The reservation is committed before the secret is looked at, and no database connection is held
//! while it is hashed. `gatebook_domain::attempt` has the rules; this module has the waiting.

mod reserve;
mod settle;
mod turnstile;
mod verify;

use gatebook_credentials::password::HashSlot;
use gatebook_domain::{
    AttemptId, FlowId, Identifier, Time, UserId,
    account::Account,
    attempt::{Attempt, Finding},
    captcha::CaptchaRule,
    event::{CaptchaPass, Fact, Purpose},
};
use gatebook_store::{Change, Stream};
use serde_json::Value;
use uuid::Uuid;

pub(crate) use self::{turnstile::Turnstiles, verify::Credential};
use crate::{
    Call, Failure,
    captcha::{Candidate, CaptchaMiss},
};

/// Whose account a credential is tried against.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Name(Identifier),
    User(UserId),
}

/// A credential on its way to the gate.
pub(crate) struct Trial {
    pub(crate) target: Target,
    pub(crate) purpose: Purpose,
    pub(crate) credential: Credential,
    pub(crate) identifier: Option<Identifier>,
    pub(crate) flow: Option<FlowId>,
    pub(crate) captcha_rule: CaptchaRule,
    pub(crate) captcha_token: Option<Value>,
}

/// A try whose secret has been looked at.
struct Verified {
    attempt: Attempt,
    finding: Finding,
    /// A captcha that only the right password calls for, and which was not passed.
    miss: Option<CaptchaMiss>,
}

impl Trial {
    fn candidate<'a>(&'a self, account: &'a Stream<Account>) -> Candidate<'a> {
        Candidate { token: self.captcha_token.as_ref(), flow: self.purpose, account: Some(account) }
    }

    /// From someone who has already proved something, and so meets no captcha.
    pub(crate) fn of_user(user: UserId, purpose: Purpose, credential: Credential) -> Self {
        Self {
            target: Target::User(user),
            purpose,
            credential,
            identifier: None,
            flow: None,
            captcha_rule: CaptchaRule::Never,
            captcha_token: None,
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

    /// A captcha that was passed earlier and pays for this try.
    fn captcha(&self) -> Option<CaptchaPass> {
        None
    }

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
        trial: Trial,
        errand: &mut E,
    ) -> Result<E::Output, Failure> {
        let turnstile = self.commands.0.turnstiles.join(self.log().tenant(), &trial.target)?;
        let mut attempt = Attempt {
            id: AttemptId(Uuid::new_v4()),
            purpose: trial.purpose,
            method: trial.credential.method(),
            flow: trial.flow,
            identifier: trial.identifier.clone(),
            captcha: None,
            origin: self.origin.clone(),
        };
        let (seen, slot) = self.reserve(&turnstile, &trial, &mut attempt, errand).await?;

        let finding =
            self.verify(&trial.credential, &attempt, &seen.loaded.account, slot.as_ref()).await?;
        if let (Finding::Password { .. }, Some(slot)) = (&finding, &slot) {
            errand.prepare(slot).await?;
        }
        drop(slot);

        let (account, mut miss) = (&seen.loaded.account, None);
        if matches!(finding, Finding::Password { .. })
            && attempt.captcha.is_none()
            && trial.captcha_rule.demands_of_owner(
                &self.settings().captcha,
                account.state(),
                self.now(),
            )
        {
            match self.check_captcha(trial.candidate(account)).await {
                Ok(Ok(pass)) => attempt.captcha = Some(pass),
                Ok(Err(missed)) => miss = Some(missed),
                Err(_) => miss = Some(CaptchaMiss::unavailable()),
            }
        }
        self.settle(&turnstile, seen, &Verified { attempt, finding, miss }, errand).await
    }

    /// Commits events that change no state, such as those of a refusal.
    pub(crate) async fn note(
        &self,
        about: Option<&Stream<Account>>,
        identifier: Option<&Identifier>,
        facts: Vec<Fact>,
    ) -> Result<(), Failure> {
        let mut change = self.change().await?;
        for mut fact in facts {
            fact.personal.identifier = identifier.cloned();
            change.note(about, fact)?;
        }
        Ok(change.commit().await?)
    }
}
