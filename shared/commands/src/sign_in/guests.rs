//! Guests: an account and a session for someone who has given no name.

use gatebook_domain::{
    Refusal, UserId,
    event::{GuestCreated, Purpose},
    sign_in::flow::Guard,
};
use uuid::Uuid;

use crate::{
    Call, ClientTokens, Failure, SignedIn,
    failure::until_committed,
    sign_in::{
        flow::start_session,
        screening::{RequestSummary, Screening, ScreeningRequest, address_checks, refusals},
    },
};

pub async fn start(mut call: Call, tokens: &ClientTokens) -> Result<SignedIn, Failure> {
    let summary = RequestSummary::of(Purpose::Anonymous, None);
    address_checks::admit_signed_out(&mut call, summary, false).await?;
    if !call.settings().guests.enabled {
        return Err(Refusal::Forbidden("Guests are not enabled. Register or sign in.").into());
    }
    let guard = Guard::of_tenant(call.settings());
    let request =
        ScreeningRequest { purpose: Purpose::Anonymous, name: None, tokens, guard, is_first: true };
    let mut screening = Screening::start(&call, request);
    if let Some(refused) = screening.run(None, None).await? {
        return Err(refusals::record(
            &call,
            None,
            None,
            summary.refused(refused.cause, screening.risk),
            refused,
        )
        .await);
    }
    until_committed(|| async {
        let mut change = call.change().await?;
        let mut account = change.new_account(UserId(Uuid::new_v4()))?;
        change.record(&mut account, GuestCreated {}.into())?;
        let signed_in = start_session(&call, &mut change, &account, Vec::new(), None)?;
        change.commit().await?;
        Ok(signed_in)
    })
    .await
}
