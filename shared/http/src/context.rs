use actix_web::{HttpRequest, http::header, web::Data};
use gatebook_commands::{Commands, admin::unlisted_proxy};
use gatebook_domain::{Client, Refusal, input::Object, parse_address};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::{Nothing, Proxies};

const MAX_USER_AGENT_CHARACTERS: usize = 512;

/// A backend's description of its user. It needs an `app` key.
#[derive(Clone, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Context {
    #[schema(example = "203.0.113.7")]
    ip: Option<String>,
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
    let bad_country =
        || Refusal::invalid("context.country", "must be a two-letter code, such as NZ");
    let bad_ip = || Refusal::invalid("context.ip", "must be an IP address, such as 203.0.113.7");
    Ok(Client {
        ip: context.ip.as_deref().map(|ip| parse_address(ip).ok_or_else(bad_ip)).transpose()?,
        user_agent: context.user_agent.as_deref().map(user_agent),
        country: context
            .country
            .as_deref()
            .map(|code| country(code).ok_or_else(bad_country))
            .transpose()?,
        is_bot: context.is_bot == Some(true) || marked_as_bot(request),
    })
}

/// The client at the other end of the socket, or of the trusted proxies that are there.
pub fn direct_client(request: &HttpRequest) -> Client {
    let agent = request.headers().get(header::USER_AGENT);
    let peer = request.peer_addr().map(|peer| peer.ip()).zip(request.app_data::<Data<Proxies>>());
    if let Some((peer, proxies)) = peer
        && proxies.is_unlisted(peer, request.headers())
        && let Some(commands) = request.app_data::<Data<Commands>>()
    {
        unlisted_proxy::note(commands, peer);
    }
    Client {
        ip: peer.map(|(peer, proxies)| proxies.client(peer, request.headers())),
        user_agent: agent.map(|value| user_agent(&String::from_utf8_lossy(value.as_bytes()))),
        country: peer
            .and_then(|(peer, proxies)| country(proxies.country(peer, request.headers())?)),
        is_bot: marked_as_bot(request),
    }
}

fn country(code: &str) -> Option<String> {
    (code.len() == 2 && code.bytes().all(|c| c.is_ascii_alphanumeric()))
        .then(|| code.to_ascii_uppercase())
}

fn marked_as_bot(request: &HttpRequest) -> bool {
    request.headers().contains_key("x-cf-is-bot")
}

fn user_agent(text: &str) -> String {
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    text.chars().take(MAX_USER_AGENT_CHARACTERS).map(printable).collect()
}
