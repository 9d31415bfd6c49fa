//! Random codes that stand for something for a while. Each kind has a name of its own, so a code
//! of one kind is nothing as another.

use gatebook_credentials::token;
use gatebook_domain::{Seconds, Secret};
use gatebook_store::{Pending, Ticket};

use crate::{Call, Failure};

#[derive(Clone, Copy)]
pub(crate) enum TicketKind {
    Handover,
    Console,
    ConsoleLink,
}

pub(crate) async fn issue(
    call: &Call,
    kind: TicketKind,
    lifetime: Seconds,
    ticket: Ticket,
) -> Result<Secret, Failure> {
    let code = token::new_ticket();
    let mut change = call.change().await?;
    let ticket = Ticket { expires_at: change.now() + lifetime, ..ticket };
    change.save(&mut call.log().load_keyed(&key(kind, &code), ticket).await?)?;
    change.commit().await?;
    Ok(code)
}

pub(crate) async fn find(
    call: &Call,
    kind: TicketKind,
    code: &Secret,
) -> Result<Option<Pending<Ticket>>, Failure> {
    let ticket = call.log().load_keyed(&key(kind, code), Ticket::default()).await?;
    Ok(Some(ticket).filter(|it| it.is_saved() && call.now() < it.value.expires_at))
}

/// Uses a ticket up. Only one caller gets the ticket, on any node.
pub(crate) async fn spend(
    call: &Call,
    kind: TicketKind,
    code: &Secret,
) -> Result<Option<Ticket>, Failure> {
    let Some(mut ticket) = find(call, kind, code).await? else { return Ok(None) };
    let mut change = call.change().await?;
    change.delete(&mut ticket);
    match change.commit().await.map_err(Failure::from) {
        Err(Failure::Conflict) => Ok(None),
        spent => spent.map(|()| Some(ticket.value)),
    }
}

fn key(kind: TicketKind, code: &Secret) -> String {
    let kind = match kind {
        TicketKind::Handover => "handover",
        TicketKind::Console => "console",
        TicketKind::ConsoleLink => "console_link",
    };
    format!("{kind} {}", code.expose())
}
