use gatebook_domain::{
    account::password::Password,
    sign_in::flow::{Branch, Need},
};

use super::super::run::{Progress, Run};
use crate::{Failure, account::new_password, sign_in::gate::Credential};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(secret) = run.input.secret.take() else { return Ok(Progress::Waiting) };
    let credential = Credential::Password(Password::typed("secret", &secret)?);
    let guard = run.guard_of(branch).await?;
    run.try_credential(run.target(), credential, guard, need).await
}

pub(super) async fn create<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(secret) = run.input.new_secret.take().or(run.input.secret.take()) else {
        return Ok(Progress::Waiting);
    };
    run.screen_creation(branch).await?;
    if run.flow.is_saved() {
        // Otherwise a flow whose name has been taken would be good for any number of hashes.
        run.require_free(&run.open_names(&run.flow.value.draft.names)).await?;
    }
    let password = new_password::check_and_hash(run.call, &secret).await?;
    run.commit(|flow, _| {
        flow.draft.password = Some(password.clone());
        flow.advance(need.planned);
        Ok(Progress::Moved)
    })
    .await
}
