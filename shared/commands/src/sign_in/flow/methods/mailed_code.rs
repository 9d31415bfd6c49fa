//! Choosing the branch without a code asks for one. Its captcha stands before the mail, not the code.

use gatebook_credentials::token;
use gatebook_domain::{
    Refusal,
    account::{
        lockout::CounterKind,
        mail::{CODES_PER_FLOW, MailClass, MailedCode},
    },
    event::{Method, RefusalCause},
    screening::RecordedRefusal,
    sign_in::flow::{Branch, Challenge, Clearance, FlowKind, Guard, Need},
};

use super::super::{
    run::{Progress, Run},
    stored,
};
use crate::{
    Failure,
    failure::until_committed,
    sign_in::{
        gate::Credential,
        lookup,
        mailed_codes::{self, Recipient},
        verifiers,
    },
};

pub(super) async fn authenticate<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    if let Some(code) = run.input.code.take() {
        // With no code asked for there is nothing to guess, and counting it would let anyone lock silently.
        let sent = sent(&run.flow.value.challenge)
            .ok_or_else(|| Refusal::invalid("code", "has not been asked for in this flow"))?;
        return run
            .try_credential(
                run.target(),
                Credential::MailedCode(code, sent),
                Guard::open(run.call.settings()),
                need,
            )
            .await;
    }
    let guard = run.guard_of(branch).await?;
    let identifier = run.flow.value.identifier.clone();
    let account = match (run.account.clone(), &identifier) {
        (Some(account), _) => account,
        (None, Some(identifier)) => lookup::by_name(run.call, identifier).await?.account,
        (None, None) => return Err(Refusal::invalid("identifier", "is required").into()),
    };
    run.screen(guard, Some(&account), identifier.as_ref(), Some(CounterKind::MailedCode)).await?;
    let device = run.input.tokens.device_token.as_ref().map(token::digest);
    let is_known =
        device.is_some_and(|it| account.state().devices.with_token(it, run.call.now()).is_some());
    let class = if is_known || run.flow.value.kind == FlowKind::Reauth {
        MailClass::TrustedCodes
    } else {
        MailClass::Codes
    };
    send(run, Recipient::Owner(&account, class)).await
}

/// Proves that a newcomer's address is theirs.
pub(super) async fn create<'a>(
    run: &mut Run<'a>,
    need: &Need<'a>,
    branch: Branch<'a>,
) -> Result<Progress, Failure> {
    let Some(code) = run.input.code.take().filter(|_| run.flow.value.challenge.is_some()) else {
        run.screen_creation(branch).await?;
        return send(run, Recipient::NewAddress).await;
    };
    let typed = verifiers::code_digest(run.call, code.expose());
    let now = run.call.now();
    run.confirm(Method::EmailOtp, need, |flow| {
        flow.draft.email_verified =
            sent(&flow.challenge).is_some_and(|sent| sent.matches(typed, now));
        flow.draft.email_verified
    })
    .await
}

/// A new code voids the flow's earlier one, and gives no new guesses.
async fn send(run: &mut Run<'_>, recipient: Recipient<'_>) -> Result<Progress, Failure> {
    let call = run.call;
    let this = &*run;
    let typed = this
        .flow
        .value
        .identifier
        .as_ref()
        .or(this.account.as_ref().and_then(|it| it.state().identifier()));
    let typed = typed.ok_or_else(|| Refusal::invalid("identifier", "is required"))?;
    let sending = until_committed(|| async move {
        let mut flow = stored::reload(call, &this.flow).await?;
        let mut change = call.change().await?;
        if flow.value.codes_mailed >= CODES_PER_FLOW {
            return Err(Refusal::RateLimited {
                retry_after: change.now().seconds_until(flow.value.expires_at),
            }
            .into());
        }
        if flow.value.codes_mailed != this.flow.value.codes_mailed {
            return Err(Refusal::StepRequired.into());
        }
        let code =
            mailed_codes::send(call, &mut change, flow.value.kind.into(), typed, recipient).await?;
        flow.value.challenge = Some(Challenge::Code(code));
        flow.value.clearance = Clearance::default();
        flow.value.codes_mailed += 1;
        change.save(&mut flow)?;
        change.commit().await?;
        Ok(flow)
    });
    run.flow = match sending.await {
        Err(Failure::Refused(limited @ Refusal::RateLimited { .. })) => {
            return Err(this
                .refuse(None, Some(typed), RecordedRefusal::new(RefusalCause::RateLimited, limited))
                .await);
        }
        flow => flow?,
    };
    Ok(Progress::Waiting)
}

fn sent(challenge: &Option<Challenge>) -> Option<MailedCode> {
    if let Some(Challenge::Code(code)) = challenge { Some(code.clone()) } else { None }
}
