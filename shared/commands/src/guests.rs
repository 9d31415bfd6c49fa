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
    flow::start_session,
    screening::{RequestSummary, Screening},
};

impl Call {
    pub async fn start_guest(mut self, tokens: &ClientTokens) -> Result<SignedIn, Failure> {
        let summary =
            RequestSummary { purpose: Some(Purpose::Anonymous), ..RequestSummary::default() };
        self.enter(summary, false).await?;
        if !self.settings().guests.enabled {
            return Err(Refusal::Forbidden("Guests are not enabled. Register or sign in.").into());
        }
        let mut screening = Screening::new(
            &self,
            Purpose::Anonymous,
            None,
            tokens,
            Guard::of_tenant(self.settings()),
            true,
        );
        if let Some(refused) = screening.pass(None, None).await? {
            return Err(self
                .turn_away(None, None, summary.refused(refused.cause, screening.risk), refused)
                .await);
        }
        until_committed(|| async {
            let mut change = self.change().await?;
            let mut account = change.new_account(UserId(Uuid::new_v4()))?;
            change.record(&mut account, GuestCreated {}.into())?;
            let signed_in = start_session(&self, &mut change, &account, Vec::new(), None)?;
            change.commit().await?;
            Ok(signed_in)
        })
        .await
    }
}
