//! One caller's request to one tenant, and the proof that the caller may make it.

use std::{marker::PhantomData, ops::Deref, sync::Arc};

use gatebook_context::{NodeContext, TenantView, system_origin};
use gatebook_domain::{
    Actor, Network, Origin, Refusal, Role, Secret, Time,
    settings::Settings,
    tenant::permissions::{Needs, Permission},
};
use gatebook_store::{Change, Log};

use crate::{Commands, Failure, Idempotency, sign_in::screening::AddressThrottle};

/// The data of a request. The use cases take it as their first argument.
#[derive(Clone)]
pub struct Call {
    pub(crate) commands: Commands,
    tenant: Arc<TenantView>,
    pub origin: Origin,
    /// The role of the API key or the member of staff that made the request.
    pub(crate) role: Option<Role>,
    /// Whether the request was made to the sign-in pages, and not to the API.
    pub is_on_pages: bool,
    /// The device token in the browser's cookie, on the pages.
    pub browser_device: Option<Secret>,
    /// Set once a signed-out request has passed the address checks, if its address's failures are counted.
    pub(crate) throttle: Option<Arc<AddressThrottle>>,
    pub idempotency: Idempotency,
}

/// A call whose role has the permission `P`. Only [`Call::permit`] makes one.
pub struct Permitted<P>(Call, PhantomData<fn() -> P>);

impl Commands {
    /// The call has the role of its actor, if that is a key or a member of staff.
    pub fn call(&self, tenant: Arc<TenantView>, origin: Origin) -> Call {
        let role = match origin.actor {
            Actor::Key { role, .. } | Actor::Staff { role, .. } => Some(role),
            Actor::Anonymous | Actor::User { .. } | Actor::System => None,
        };
        Call {
            commands: self.clone(),
            tenant,
            origin,
            role,
            is_on_pages: false,
            browser_device: None,
            throttle: None,
            idempotency: Idempotency::default(),
        }
    }

    /// A call from the command line. Whoever runs that has the master key, and so is an operator.
    pub fn call_as_operator(&self, tenant: Arc<TenantView>) -> Call {
        Call { role: Some(Role::Operator), ..self.call(tenant, system_origin()) }
    }
}

impl Call {
    pub fn may(&self, permission: Permission) -> bool {
        self.role.is_some_and(|role| role.permits(permission))
    }

    pub fn permit<P: Needs>(self) -> Result<Permitted<P>, Refusal> {
        match self.origin.actor {
            _ if self.may(P::PERMISSION) => Ok(Permitted(self, PhantomData)),
            Actor::Key { .. } => Err(P::PERMISSION.refusal_of_key()),
            _ => Err(Refusal::Forbidden("This needs the admin role.")),
        }
    }

    pub fn node(&self) -> &NodeContext {
        self.commands.node()
    }

    pub fn tenant(&self) -> &TenantView {
        &self.tenant
    }

    pub fn log(&self) -> &Log {
        &self.tenant.log
    }

    pub fn settings(&self) -> &Settings {
        &self.tenant.settings
    }

    pub fn now(&self) -> Time {
        self.commands.now()
    }

    /// Whether an application's backend vouches for this end user's request.
    pub(crate) fn may_act_for_users(&self) -> bool {
        self.may(Permission::ActForUsers)
    }

    /// Whether the client's address is on the tenant's allow list.
    pub(crate) fn is_on_allow_list(&self) -> bool {
        self.tenant.state().addresses.allows(self.origin.client.ip, self.now())
    }

    pub(crate) fn counted_address(&self) -> Option<Network> {
        self.tenant.state().addresses.counted_address(self.origin.client.ip, self.now())
    }

    pub(crate) async fn change(&self) -> Result<Change<'_>, Failure> {
        Ok(self.log().change(&self.origin, self.now()).await?)
    }
}

impl<P> Deref for Permitted<P> {
    type Target = Call;

    fn deref(&self) -> &Call {
        &self.0
    }
}
