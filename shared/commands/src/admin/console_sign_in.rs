//! The staff's way into the console.
//!
//! The console has a ticket of its own, given only at the end of a sign-in on its pages. A staff
//! session's token alone, which an application may hold, opens nothing.

use std::sync::Arc;

use gatebook_context::{Freshness, TenantView, system_origin};
use gatebook_domain::{
    Actor, Client, Origin, Refusal, RequestId, Role, Seconds, Secret, TenantId, tenant::staff,
};
use gatebook_store::Ticket;

use crate::{
    Call, Commands, Failure, LiveSession, SignedIn,
    account::sessions,
    admin::staff::home_tenant,
    tickets::{self, TicketKind},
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
            Some((grant, _)) if !grant.role.is_for_staff() => Err(Refusal::NotFound("tenant")),
            Some((grant, account)) if !grant.is_suspended(account) => Ok(grant.role),
            Some(_) => Err(Refusal::Forbidden(
                "Your access was suspended when your second factors were reset. Ask an operator to grant it again.",
            )),
            None => Err(Refusal::NotFound("tenant")),
        }
    }

    /// A call with this person's role in the tenant.
    pub fn call(
        &self,
        commands: &Commands,
        tenant: Arc<TenantView>,
        request_id: RequestId,
    ) -> Result<Call, Refusal> {
        let role = self.role_in(&tenant)?;
        let actor = match self {
            Self::Person { live, .. } => Actor::Staff { id: live.user_id, role },
            Self::Developer => Actor::System,
        };
        // With no client, or the admin's own address would go into the history of the user acted on.
        let mut call =
            commands.call(tenant, Origin { actor, request_id, client: Client::default() });
        call.role = Some(role);
        Ok(call)
    }
}

/// A code that opens the console once, for `gatebook dev` alone.
pub async fn link_code(commands: &Commands) -> Result<Secret, Failure> {
    let system = system_call(commands).await?;
    tickets::issue(&system, TicketKind::ConsoleLink, CONSOLE_LIFETIME, Ticket::default()).await
}

/// Gives a console ticket.
pub async fn open_by_link(commands: &Commands, code: &Secret) -> Result<Secret, Failure> {
    let system = system_call(commands).await?;
    let used = Refusal::Forbidden(
        "This link has been used, or is too old. Start `gatebook dev` again for another.",
    );
    let link = tickets::spend(&system, TicketKind::ConsoleLink, code).await?.ok_or(used)?;
    tickets::issue(&system, TicketKind::Console, CONSOLE_LIFETIME, link).await
}

/// Gives a console ticket for a sign-in at the staff tenant that has just finished.
pub async fn open(commands: &Commands, signed_in: &SignedIn) -> Result<Secret, Failure> {
    staff::require_fit_for_console(&signed_in.account, &signed_in.session.token)?;
    let ticket = Ticket { session: Some(signed_in.session.secret.clone()), ..Ticket::default() };
    let system = system_call(commands).await?;
    tickets::issue(&system, TicketKind::Console, CONSOLE_LIFETIME, ticket).await
}

/// Keeps the console open when the token that its ticket holds has been replaced.
pub async fn follow_token(
    commands: &Commands,
    ticket: &Secret,
    old: &Secret,
    new: &Secret,
) -> Result<(), Failure> {
    let system = system_call(commands).await?;
    let ticket = tickets::find(&system, TicketKind::Console, ticket).await?;
    let Some(mut ticket) = ticket.filter(|it| it.value.session.as_ref() == Some(old)) else {
        return Ok(());
    };
    ticket.value.session = Some(new.clone());
    let mut change = system.change().await?;
    change.save(&mut ticket)?;
    Ok(change.commit().await?)
}

/// None unless the ticket is good and its session is live.
pub async fn staff_of(
    commands: &Commands,
    ticket: &Secret,
    home: &TenantId,
    origin: &Origin,
) -> Result<Option<Staff>, Failure> {
    let system = system_call(commands).await?;
    let Some(ticket) = tickets::find(&system, TicketKind::Console, ticket).await? else {
        return Ok(None);
    };
    let Some(token) = ticket.value.session else { return Ok(Some(Staff::Developer)) };
    let Some(tenant) = commands.tenant(home, Freshness::Recent).await? else { return Ok(None) };
    let call = commands.call(tenant, origin.clone());
    let live = sessions::if_live(&call, &token).await?;
    Ok(live.map(|live| Staff::Person { home: home.clone(), live: Box::new(live) }))
}

pub async fn leave(
    commands: &Commands,
    ticket: &Secret,
    staff: &Staff,
    mut origin: Origin,
) -> Result<(), Failure> {
    let system = system_call(commands).await?;
    tickets::spend(&system, TicketKind::Console, ticket).await?;
    let Staff::Person { home, live } = staff else { return Ok(()) };
    origin.actor = Actor::User { id: live.user_id };
    let call = commands.call(home_tenant(commands, home).await?, origin);
    sessions::sign_out(&call, live).await
}

async fn system_call(commands: &Commands) -> Result<Call, Failure> {
    let system = commands.tenant(&TenantId::system(), Freshness::Recent).await?;
    let system =
        system.ok_or(Refusal::Forbidden("Nothing has been set up yet. Run `gatebook init`."))?;
    Ok(commands.call(system, system_origin()))
}
