//! Passing a session from the pages to an application. Only a code goes through the browser, and the
//! application gets a token of its own.

use gatebook_credentials::token;
use gatebook_domain::{
    Refusal, Seconds, Secret, account::session, event::SessionHandedOver,
    tenant::permissions::ActForUsers,
};
use gatebook_store::Ticket;

use crate::{
    Call, Failure, IssuedToken, LiveSession, Permitted,
    account::sessions,
    failure::until_committed,
    sign_in::screening::{RateBucket, RequestSummary, address_checks},
    tickets::{self, TicketKind},
};

const LIFETIME: Seconds = 60;

pub async fn offer_session(
    call: &Call,
    session: Secret,
    challenge: Option<String>,
) -> Result<Secret, Failure> {
    address_checks::admit(call, RequestSummary::default(), RateBucket::Flows).await?;
    tickets::issue(
        call,
        TicketKind::Handover,
        LIFETIME,
        Ticket { session: Some(session), challenge, ..Ticket::default() },
    )
    .await
}

/// The code is used up whatever the result. A verifier with no challenge is refused too, or
/// a code from a sign-in without one could be slipped to an application that always sends one.
pub async fn take_session(
    call: &Permitted<ActForUsers>,
    code: &Secret,
    verifier: Option<&Secret>,
) -> Result<(LiveSession, IssuedToken), Failure> {
    let ticket = tickets::spend(call, TicketKind::Handover, code).await?;
    let ticket = ticket.filter(|it| it.challenge == verifier.map(token::challenge_of));
    let token = ticket.and_then(|it| it.session).ok_or(Refusal::FlowExpired)?;
    until_committed(|| async {
        let mut live = sessions::if_live(call, &token).await?.ok_or(Refusal::FlowExpired)?;
        let mut change = call.change().await?;
        let handed_over =
            SessionHandedOver { session_id: live.id, token_number: live.token.number };
        // A node of format 1 knows only a session's first token, so until the upgrade has finished that one is shared.
        let (secret, fact) = if call.log().store().is_upgrading() {
            (token.clone(), handed_over.into())
        } else {
            let own = token::new_session_token(live.user_id, live.id);
            let fact = session::issuing(handed_over, token::digest(&own));
            (own, fact)
        };
        change.record_session(&mut live.session, &live.account, fact)?;
        change.commit().await?;
        let issued = IssuedToken::of(live.id, live.session.state(), secret)?;
        Ok((live, issued))
    })
    .await
}
