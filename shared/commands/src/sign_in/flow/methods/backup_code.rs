use gatebook_domain::sign_in::flow::{Branch, Need};

use super::super::run::{Progress, Run};
use crate::{Failure, sign_in::gate::Credential};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(code) = run.input.code.take() else { return Ok(Progress::Waiting) };
    run.try_credential(run.target(), Credential::BackupCode(code), branch.guard, need).await
}
