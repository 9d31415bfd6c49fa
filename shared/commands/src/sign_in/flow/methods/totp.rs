use gatebook_credentials::totp;
use gatebook_domain::{
    event::Method,
    sign_in::flow::{Branch, Challenge, Need},
};

use super::super::run::{Progress, Run};
use crate::{Failure, sign_in::gate::Credential};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(code) = run.input.code.take() else { return Ok(Progress::Waiting) };
    run.try_credential(run.target(), Credential::Totp(code), branch.guard, need).await
}

/// The secret stays the same after a wrong code, so the user need not scan again.
pub(super) async fn create<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(Challenge::NewTotp { secret }) = run.flow.value.challenge.clone() else {
        run.screen_creation(branch).await?;
        let secret = totp::new_secret();
        // A request that came at the same time may have been given a secret already.
        run.update(|flow| {
            if !matches!(flow.challenge, Some(Challenge::NewTotp { .. })) {
                flow.challenge = Some(Challenge::NewTotp { secret: secret.clone() });
            }
        })
        .await?;
        return Ok(Progress::Waiting);
    };
    let Some(code) = run.input.code.take() else { return Ok(Progress::Waiting) };
    let confirmed = totp::matching_step(&secret, &code, run.call.now()).map(|step| (secret, step));
    run.confirm(Method::Totp, need, |flow| {
        flow.draft.totp.clone_from(&confirmed);
        confirmed.is_some()
    })
    .await
}
