use std::net::IpAddr;

use actix_web::{HttpRequest, http::header};
use gatebook_domain::{Client, Refusal, input::Object};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::Nothing;

const MAX_USER_AGENT_CHARACTERS: usize = 512;

/// A backend's description of its user. It needs an `app` key.
#[derive(Clone, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Context {
    #[schema(value_type = Option<String>, example = "203.0.113.7")]
    ip: Option<IpAddr>,
    /// Cut to 512 characters.
    user_agent: Option<String>,
    /// ISO 3166-1 alpha-2.
    #[schema(example = "NZ")]
    country: Option<String>,
    is_bot: Option<bool>,
}

/// The body of a route that end users reach, by themselves or through a backend.
pub trait WithContext {
    fn context(&self) -> Option<&Object<Context>>;
}

impl WithContext for Nothing {
    fn context(&self) -> Option<&Object<Context>> {
        None
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ContextOnly {
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

impl WithContext for ContextOnly {
    fn context(&self) -> Option<&Object<Context>> {
        self.context.as_ref()
    }
}

/// The client behind a backend. The backend's own address and user agent are never the user's.
pub(crate) fn described_client(
    request: &HttpRequest,
    context: &Context,
) -> Result<Client, Refusal> {
    let country = context.country.as_deref();
    if country
        .is_some_and(|code| code.len() != 2 || !code.bytes().all(|c| c.is_ascii_alphanumeric()))
    {
        return Err(Refusal::invalid("context.country", "must be a two-letter code, such as NZ"));
    }
    Ok(Client {
        ip: context.ip.map(|ip| ip.to_canonical()),
        user_agent: context.user_agent.as_deref().map(user_agent),
        country: country.map(str::to_ascii_uppercase),
        is_bot: context.is_bot == Some(true) || marked_as_bot(request),
    })
}

/// The client at the other end of the socket. Forwarding headers are anyone's to write.
pub(crate) fn direct_client(request: &HttpRequest) -> Client {
    let agent = request.headers().get(header::USER_AGENT);
    Client {
        ip: request.peer_addr().map(|peer| peer.ip().to_canonical()),
        user_agent: agent.map(|value| user_agent(&String::from_utf8_lossy(value.as_bytes()))),
        country: None,
        is_bot: marked_as_bot(request),
    }
}

fn marked_as_bot(request: &HttpRequest) -> bool {
    request.headers().contains_key("x-cf-is-bot")
}

fn user_agent(text: &str) -> String {
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    text.chars().take(MAX_USER_AGENT_CHARACTERS).map(printable).collect()
}
