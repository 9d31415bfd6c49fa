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

impl Call {
    pub(crate) async fn issue_ticket(
        &self,
        kind: TicketKind,
        lifetime: Seconds,
        ticket: Ticket,
    ) -> Result<Secret, Failure> {
        let (code, mut change) = (token::new_ticket(), self.change().await?);
        let ticket = Ticket { expires_at: change.now() + lifetime, ..ticket };
        change.save(&mut self.log().load_keyed(&key(kind, &code), ticket).await?)?;
        change.commit().await?;
        Ok(code)
    }

    pub(crate) async fn ticket(
        &self,
        kind: TicketKind,
        code: &Secret,
    ) -> Result<Option<Pending<Ticket>>, Failure> {
        let ticket = self.log().load_keyed(&key(kind, code), Ticket::default()).await?;
        Ok(Some(ticket).filter(|it| it.is_saved() && self.now() < it.value.expires_at))
    }

    /// Only one caller gets it, on any node.
    pub(crate) async fn spend_ticket(
        &self,
        kind: TicketKind,
        code: &Secret,
    ) -> Result<Option<Ticket>, Failure> {
        let Some(mut ticket) = self.ticket(kind, code).await? else { return Ok(None) };
        let mut change = self.change().await?;
        change.delete(&mut ticket);
        match change.commit().await.map_err(Failure::from) {
            Err(Failure::Conflict) => Ok(None),
            spent => spent.map(|()| Some(ticket.value)),
        }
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
