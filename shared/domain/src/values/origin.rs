use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{KeyId, RequestId, UserId};

/// What an API key may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Operator,
    Admin,
    Auditor,
    App,
}

/// Who caused an event.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Actor {
    Anonymous,
    User {
        id: UserId,
    },
    Key {
        id: KeyId,
        role: Role,
    },
    /// A user of the staff tenant, in the console.
    Staff {
        id: UserId,
        role: Role,
    },
    /// Gatebook itself, or its command line.
    System,
}

impl Actor {
    /// The user who acted, if it was one of the tenant's own.
    pub fn user_id(self) -> Option<UserId> {
        if let Self::User { id } = self { Some(id) } else { None }
    }
}

/// The end user's device, as the socket or their application's backend describes it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Client {
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
    pub country: Option<String>,
    pub is_bot: bool,
}

/// Where a command came from. Every event that it causes says so.
#[derive(Clone, Serialize, Deserialize)]
pub struct Origin {
    pub actor: Actor,
    pub request_id: RequestId,
    pub client: Client,
}
