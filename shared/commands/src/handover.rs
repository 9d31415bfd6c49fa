//! Passing a session from the pages to an application. Only a code goes through the browser.

use gatebook_credentials::token;
use gatebook_domain::{Refusal, Seconds, Secret, event::SessionHandedOver};
use gatebook_store::Ticket;

use crate::{Call, Failure, LiveSession, screening::Visit, tickets::TicketKind};

const LIFETIME: Seconds = 60;

impl Call {
    pub async fn offer_session(
        &self,
        session: Secret,
        challenge: Option<String>,
    ) -> Result<Secret, Failure> {
        self.limit_rate(Visit::default()).await?;
        self.issue_ticket(
            TicketKind::Handover,
            LIFETIME,
            Ticket { session: Some(session), challenge, ..Ticket::default() },
        )
        .await
    }

    /// The code is used up whatever the result. A verifier with no challenge is refused too, or
    /// a code from a sign-in without one could be slipped to an application that always sends one.
    pub async fn take_session(
        &self,
        code: &Secret,
        verifier: Option<&Secret>,
    ) -> Result<(LiveSession, Secret), Failure> {
        let ticket = self.spend_ticket(TicketKind::Handover, code).await?;
        let ticket = ticket.filter(|it| it.challenge == verifier.map(token::challenge_of));
        let token = ticket.and_then(|it| it.session).ok_or(Refusal::FlowExpired)?;
        let live = self.session_if_live(&token).await?.ok_or(Refusal::FlowExpired)?;
        let mut change = self.change().await?;
        change.note(Some(&live.account), SessionHandedOver { session_id: live.id }.into())?;
        change.commit().await?;
        Ok((live, token))
    }
}
