//! Which staff may use the console for a tenant.

use std::sync::Arc;

use gatebook_context::{Freshness, TenantView};
use gatebook_domain::{
    Identifier, Refusal, Role, TenantId, Time, UserId,
    account::Authority,
    event::{StaffGranted, View},
    tenant::permissions::{ManageKeys, ManageStaff},
};

use crate::{
    Call, Commands, Failure, LiveSession, Permitted,
    account::session_tokens,
    admin::{
        reads::{self, Read},
        tenants,
    },
};

const NO_STAFF: Refusal = Refusal::NotFound("user of the staff tenant");
const ONLY_ON_THE_PAGES: Refusal = Refusal::Forbidden(
    "Staff change their second factors and address only on the account page, after signing in there.",
);

pub struct ListedGrant {
    pub grant: StaffGranted,
    pub granted_at: Time,
    /// None once they have been erased.
    pub name: Option<Identifier>,
    pub is_suspended: bool,
}

pub async fn name_of(
    commands: &Commands,
    home: &TenantId,
    id: UserId,
) -> Result<Option<Identifier>, Failure> {
    let Some(tenant) = commands.tenant(home, Freshness::Recent).await? else { return Ok(None) };
    Ok(tenant.log.load_user(id).await?.and_then(|account| account.state().identifier().cloned()))
}

pub(crate) async fn home_tenant(
    commands: &Commands,
    home: &TenantId,
) -> Result<Arc<TenantView>, Failure> {
    Ok(commands.tenant(home, Freshness::Recent).await?.ok_or(Refusal::NotFound(
        "staff tenant; create the one that `server.staff_tenant` names",
    ))?)
}

/// On whose word a signed-in user's factors or address would change. Whoever has a role in the
/// console changes them only in the browser that signed in, so that no bearer token leads there.
pub(crate) async fn authority_over_credentials(
    call: &Call,
    live: &LiveSession,
) -> Result<Authority, Failure> {
    let home = &call.commands.0.adapters.staff_tenant;
    if session_tokens::is_from_browser(call, live) {
        return Ok(Authority::Owner);
    }
    if call.log().tenant() == home {
        for name in call.log().store().tenants().await? {
            let tenant = call.commands.tenant(&name, Freshness::ForAudit).await?;
            let grant = tenant.as_ref().and_then(|it| it.state().staff.of(home, live.user_id));
            if grant.is_some_and(|it| !it.is_suspended(live.account.state())) {
                return Err(ONLY_ON_THE_PAGES.into());
            }
        }
    }
    Ok(Authority::BearerToken)
}

pub async fn grant(
    call: &Permitted<ManageStaff>,
    home: &TenantId,
    name: &Identifier,
    role: Role,
) -> Result<ListedGrant, Failure> {
    if call.log().tenant().is_system() {
        return Err(Refusal::NotFound("tenant").into());
    }
    let account =
        home_tenant(&call.commands, home).await?.log.find_user(name).await?.ok_or(NO_STAFF)?;
    let id = account.user_id().ok_or(NO_STAFF)?;
    tenants::record(call, |tenant| tenant.staff.grant((home, id, account.state()), role).map(Some))
        .await?;
    let listed = all_grants(call).await?.into_iter().find(|it| it.grant.staff_id == id);
    Ok(listed.ok_or(Refusal::NotFound("grant"))?)
}

pub async fn revoke(call: &Permitted<ManageStaff>, id: UserId) -> Result<(), Failure> {
    tenants::record(call, |tenant| tenant.staff.revoke(id).map(Some)).await.map(drop)
}

pub async fn list(call: &Permitted<ManageKeys>) -> Result<Vec<ListedGrant>, Failure> {
    all_grants(call).await
}

async fn all_grants(call: &Call) -> Result<Vec<ListedGrant>, Failure> {
    let mut listed = Vec::new();
    for (grant, granted_at) in call.log().load_tenant().await?.state().staff.0.iter().cloned() {
        let account = home_tenant(&call.commands, &grant.staff_tenant)
            .await?
            .log
            .load_user(grant.staff_id)
            .await?;
        let name = account.as_ref().and_then(|it| it.state().identifier().cloned());
        let is_suspended = account.is_none_or(|it| grant.is_suspended(it.state()));
        listed.push(ListedGrant { grant, granted_at, name, is_suspended });
    }
    if !listed.is_empty() {
        reads::record(call, Read::of_list(View::Staff, listed.len())).await?;
    }
    Ok(listed)
}
