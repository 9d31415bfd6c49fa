//! Which staff may use the console for a tenant.

use std::sync::Arc;

use gatebook_domain::{
    Identifier, Refusal, Role, TenantId, Time, UserId,
    account::Authority,
    event::{StaffGranted, View},
};

use crate::{Call, Commands, Failure, Freshness, LiveSession, Read, TenantView};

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

impl Commands {
    pub async fn staff_name(
        &self,
        home: &TenantId,
        id: UserId,
    ) -> Result<Option<Identifier>, Failure> {
        let Some(tenant) = self.tenant(home, Freshness::Recent).await? else { return Ok(None) };
        Ok(tenant
            .log
            .load_user(id)
            .await?
            .and_then(|account| account.state().identifier().cloned()))
    }

    pub(crate) async fn staff_tenant(&self, home: &TenantId) -> Result<Arc<TenantView>, Failure> {
        Ok(self.tenant(home, Freshness::Recent).await?.ok_or(Refusal::NotFound(
            "staff tenant; create the one that `server.staff_tenant` names",
        ))?)
    }
}

impl Call {
    /// On whose word a signed-in user's factors or address would change. Whoever has a role in the
    /// console changes them only in the browser that signed in, so that no bearer token leads there.
    pub(crate) async fn authority_over_credentials(
        &self,
        live: &LiveSession,
    ) -> Result<Authority, Failure> {
        let home = &self.commands.0.adapters.staff_tenant;
        if self.is_from_browser(live) {
            return Ok(Authority::Owner);
        }
        if self.log().tenant() == home {
            for name in self.log().store().tenants().await? {
                let tenant = self.commands.tenant(&name, Freshness::ForAudit).await?;
                let grant = tenant.as_ref().and_then(|it| it.state().staff.of(home, live.user_id));
                if grant.is_some_and(|it| !it.is_suspended(live.account.state())) {
                    return Err(ONLY_ON_THE_PAGES.into());
                }
            }
        }
        Ok(Authority::BearerToken)
    }

    pub async fn grant(
        &self,
        home: &TenantId,
        name: &Identifier,
        role: Role,
    ) -> Result<UserId, Failure> {
        if self.log().tenant().is_system() {
            return Err(Refusal::NotFound("tenant").into());
        }
        let account =
            self.commands.staff_tenant(home).await?.log.find_user(name).await?.ok_or(NO_STAFF)?;
        let id = account.user_id().ok_or(NO_STAFF)?;
        self.change_tenant(|tenant| tenant.staff.grant((home, id, account.state()), role).map(Some))
            .await
            .map(|_| id)
    }

    pub async fn revoke_grant(&self, id: UserId) -> Result<(), Failure> {
        self.change_tenant(|tenant| tenant.staff.revoke(id).map(Some)).await.map(drop)
    }

    pub async fn grants(&self) -> Result<Vec<ListedGrant>, Failure> {
        let mut listed = Vec::new();
        for (grant, granted_at) in self.log().load_tenant().await?.state().staff.0.iter().cloned() {
            let account = self
                .commands
                .staff_tenant(&grant.staff_tenant)
                .await?
                .log
                .load_user(grant.staff_id)
                .await?;
            let name = account.as_ref().and_then(|it| it.state().identifier().cloned());
            let is_suspended = account.is_none_or(|it| grant.is_suspended(it.state()));
            listed.push(ListedGrant { grant, granted_at, name, is_suspended });
        }
        if !listed.is_empty() {
            self.record_read(Read::of_list(View::Staff, listed.len())).await?;
        }
        Ok(listed)
    }
}
