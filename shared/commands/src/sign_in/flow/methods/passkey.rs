//! Choosing the branch without a `credential` gives the options for the browser.

use gatebook_credentials::passkey::Ceremony;
use gatebook_domain::{
    Identifier, Refusal, Secret,
    event::{LoginAttempted, Method, Outcome},
    screening::address::Mistake,
    sign_in::flow::{Branch, Challenge, Need},
};

use super::super::{
    run::{Progress, Run},
    user_of,
};
use crate::{
    Failure,
    account::passkeys::{bad_answer, no_ceremony},
    sign_in::{
        gate::{Credential, Target},
        screening::{refusals, throttle},
        verifiers,
    },
};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let party = verifiers::relying_party(run.call)?;
    let Some(answer) = run.input.credential.take() else {
        let held = run.account.as_ref().map(|account| account.state().passkeys.as_slice());
        return begin(run, party.begin_sign_in(held)).await;
    };
    let guard = run.guard_of(branch).await?;
    let target = match (run.target(), party.claimed_user(&answer)) {
        (Some(target), _) => target,
        (None, Some(user)) if run.call.log().load_user(user).await?.is_some() => Target::User(user),
        (None, _) => {
            let unknown = LoginAttempted::new(
                run.flow.value.kind.into(),
                Method::Passkey,
                Outcome::UnknownIdentifier,
            );
            refusals::commit(run.call, None, None, vec![unknown.into()]).await?;
            throttle::count_mistake(
                run.call,
                Mistake::WrongCredential,
                run.flow.value.kind.into(),
                None,
            )
            .await?;
            return Err(Refusal::InvalidCredentials.into());
        }
    };
    let credential = Credential::Passkey {
        answer,
        state: state(run),
        must_verify_user: run.flow.value.methods.is_empty(),
    };
    run.try_credential(Some(target), credential, guard, need).await
}

pub(super) async fn create<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let party = verifiers::relying_party(run.call)?;
    let held =
        run.account.as_ref().map(|account| account.state().passkeys.clone()).unwrap_or_default();
    let Some((answer, state)) = run.input.credential.take().zip(state(run)) else {
        run.screen_creation(branch).await?;
        let name = Identifier::label(run.flow.value.identifier.as_ref());
        return begin(
            run,
            party.begin_enrolment(
                user_of(&run.flow),
                name,
                &held,
                run.flow.value.all_methods().is_empty(),
            ),
        )
        .await;
    };
    let new = party.finish_enrolment(&state, &answer, &held).ok_or_else(bad_answer)?;
    if !new.user_verified && run.flow.value.all_methods().is_empty() {
        return Err(Refusal::invalid(
            "credential",
            "must verify its user, since it is the account's first credential",
        )
        .into());
    }
    run.commit(|flow, _| {
        flow.draft.passkey = Some(new.clone());
        flow.advance(need.planned);
        Ok(Progress::Moved)
    })
    .await
}

async fn begin(run: &mut Run<'_>, ceremony: Option<Ceremony>) -> Result<Progress, Failure> {
    let Ceremony { options, state } = ceremony.ok_or_else(no_ceremony)?;
    let challenge = Challenge::Passkey { options, state };
    run.update(|flow| flow.challenge = Some(challenge.clone())).await.map(|()| Progress::Waiting)
}

fn state(run: &Run<'_>) -> Option<Secret> {
    if let Some(Challenge::Passkey { state, .. }) = &run.flow.value.challenge {
        Some(state.clone())
    } else {
        None
    }
}
