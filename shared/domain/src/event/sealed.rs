use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    Client, Digest, Identifier, Network, Secret,
    settings::{Document, SettingChange},
};

/// What an event says about a person. Auditors can read it until its key is deleted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Personal {
    /// The name that was typed or, where none was, the account's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identifier: Option<Identifier>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<Identifier>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<Identifier>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub country: Option<String>,
    /// The caller said that the client is a bot.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_bot: bool,
    /// The address or range that a block or an entry of the allow list covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ip_address: Option<Network>,
    /// Changed settings that hold addresses.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<SettingChange>,
    /// The label of an API key or a passkey.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Why an admin acted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Personal {
    /// `ip` is the range's first address, so that a search by address finds the event.
    pub fn of_network(network: Network) -> Self {
        Self { ip: Some(network.range().addr()), ip_address: Some(network), ..Self::default() }
    }

    /// Whether it names a person or an address, as opposed to a key or a reason.
    pub fn identifies_someone(&self) -> bool {
        self.identifier.is_some()
            || self.names().first().is_some()
            || self.ip.is_some()
            || self.user_agent.is_some()
    }

    pub fn describe_client(&mut self, client: &Client) {
        self.ip = client.ip.or(self.ip);
        self.user_agent.clone_from(&client.user_agent);
        self.country.clone_from(&client.country);
        self.is_bot = client.is_bot;
    }
}

/// What an event holds for checking credentials. It is never shown, exported or published.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Secrets {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_hash: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totp_secret: Option<Secret>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub backup_codes: Vec<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub passkey: Option<Secret>,
    /// A whole layer of settings, with its provider secrets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settings: Option<Document>,
}
