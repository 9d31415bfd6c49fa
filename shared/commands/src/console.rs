//! The staff's way into the console.
//!
//! The console has a ticket of its own, given only at the end of a sign-in on its pages. A staff
//! session's token alone, which an application may hold, opens nothing.

use gatebook_domain::{Actor, Origin, Refusal, Role, Seconds, Secret, TenantId, tenant::staff};
use gatebook_store::Ticket;

use crate::{
    Call, Commands, Failure, Freshness, LiveSession, SignedIn, TenantView, tickets::TicketKind,
};

const CONSOLE_LIFETIME: Seconds = 12 * 3600;

/// Who is at the console.
pub enum Staff {
    Person {
        home: TenantId,
        live: Box<LiveSession>,
    },
    /// Whoever opened the link that `gatebook dev` printed. They are an admin of every tenant.
    Developer,
}

impl Staff {
    pub fn role_in(&self, tenant: &TenantView) -> Result<Role, Refusal> {
        let grant = match self {
            _ if tenant.log.tenant().is_system() || tenant.is_partial => None,
            Self::Developer => return Ok(Role::Admin),
            Self::Person { home, live } => {
                tenant.state().staff.of(home, live.user_id).map(|it| (it, live.account.state()))
            }
        };
        match grant {
            Some((grant, _)) if !matches!(grant.role, Role::Admin | Role::Auditor) => {
                Err(Refusal::NotFound("tenant"))
            }
            Some((grant, account)) if !grant.is_suspended(account) => Ok(grant.role),
            Some(_) => Err(Refusal::Forbidden(
                "Your access was suspended when your second factors were reset. Ask an operator to grant it again.",
            )),
            None => Err(Refusal::NotFound("tenant")),
        }
    }

    pub fn actor(&self, role: Role) -> Actor {
        match self {
            Self::Person { live, .. } => Actor::Staff { id: live.user_id, role },
            Self::Developer => Actor::System,
        }
    }
}

impl Commands {
    /// For `gatebook dev` alone. It works once.
    pub async fn console_link_code(&self) -> Result<Secret, Failure> {
        self.system_call()
            .await?
            .issue_ticket(TicketKind::ConsoleLink, CONSOLE_LIFETIME, Ticket::default())
            .await
    }

    /// Gives a console ticket.
    pub async fn open_console_by_link(&self, code: &Secret) -> Result<Secret, Failure> {
        let system = self.system_call().await?;
        let used = Refusal::Forbidden(
            "This link has been used, or is too old. Start `gatebook dev` again for another.",
        );
        let link = system.spend_ticket(TicketKind::ConsoleLink, code).await?.ok_or(used)?;
        system.issue_ticket(TicketKind::Console, CONSOLE_LIFETIME, link).await
    }

    /// For a sign-in at the staff tenant that has just finished.
    pub async fn open_console(&self, signed_in: &SignedIn) -> Result<Secret, Failure> {
        staff::require_fit_for_console(&signed_in.account, &signed_in.session.token)?;
        let ticket =
            Ticket { session: Some(signed_in.session.secret.clone()), ..Ticket::default() };
        self.system_call().await?.issue_ticket(TicketKind::Console, CONSOLE_LIFETIME, ticket).await
    }

    /// Keeps the console open when the token that its ticket holds has been replaced.
    pub async fn follow_token(
        &self,
        ticket: &Secret,
        old: &Secret,
        new: &Secret,
    ) -> Result<(), Failure> {
        let system = self.system_call().await?;
        let ticket = system.ticket(TicketKind::Console, ticket).await?;
        let Some(mut ticket) = ticket.filter(|it| it.value.session.as_ref() == Some(old)) else {
            return Ok(());
        };
        ticket.value.session = Some(new.clone());
        let mut change = system.change().await?;
        change.save(&mut ticket)?;
        Ok(change.commit().await?)
    }

    /// None unless the ticket is good and its session is live.
    pub async fn at_console(
        &self,
        ticket: &Secret,
        home: &TenantId,
        origin: &Origin,
    ) -> Result<Option<Staff>, Failure> {
        let Some(ticket) = self.system_call().await?.ticket(TicketKind::Console, ticket).await?
        else {
            return Ok(None);
        };
        let Some(token) = ticket.value.session else { return Ok(Some(Staff::Developer)) };
        let Some(tenant) = self.tenant(home, Freshness::Recent).await? else { return Ok(None) };
        let live = self.call(tenant, origin.clone()).session_if_live(&token).await?;
        Ok(live.map(|live| Staff::Person { home: home.clone(), live: Box::new(live) }))
    }

    pub async fn leave_console(
        &self,
        ticket: &Secret,
        staff: &Staff,
        mut origin: Origin,
    ) -> Result<(), Failure> {
        self.system_call().await?.spend_ticket(TicketKind::Console, ticket).await?;
        let Staff::Person { home, live } = staff else { return Ok(()) };
        origin.actor = Actor::User { id: live.user_id };
        self.call(self.staff_tenant(home).await?, origin).sign_out(live).await
    }

    async fn system_call(&self) -> Result<Call, Failure> {
        let system = self.tenant(&TenantId::system(), Freshness::Recent).await?;
        let system = system
            .ok_or(Refusal::Forbidden("Nothing has been set up yet. Run `gatebook init`."))?;
        Ok(self.call(system, Self::system_origin()))
    }
}
