//! The HTTP client for services that the operator configured.

use std::{sync::OnceLock, time::Duration};

use reqwest::{Client, redirect::Policy};
use url::{Host, Url};

const TIME_LIMIT: Duration = Duration::from_secs(3);

/// Loopback addresses are called directly, and others by any `HTTPS_PROXY`. None if this machine
/// has no root certificates.
pub fn client_for(url: &Url) -> Option<&'static Client> {
    static CLIENTS: [OnceLock<Option<Client>>; 2] = [const { OnceLock::new() }; 2];
    let direct = is_loopback(url);
    CLIENTS[usize::from(direct)].get_or_init(|| client(direct)).as_ref()
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        // A scheme that the parser does not know leaves even an address as a name.
        Some(Host::Domain(name)) => {
            name == "localhost"
                || name.parse::<std::net::Ipv4Addr>().is_ok_and(|it| it.is_loopback())
        }
        None => false,
    }
}

/// Must come before any HTTP client is made in this process.
#[expect(
    deprecated,
    reason = "sqlx and lapin use ring too, and the other back end is slow to build"
)]
pub fn choose_tls_back_end() {
    drop(rustls::crypto::ring::default_provider().install_default());
}

/// It follows no redirect, which would carry a secret to an address that nobody configured.
fn client(direct: bool) -> Option<Client> {
    choose_tls_back_end();
    let builder = Client::builder()
        .timeout(TIME_LIMIT)
        .redirect(Policy::none())
        .pool_idle_timeout(Duration::from_secs(15))
        .pool_max_idle_per_host(16)
        .user_agent(concat!("gatebook/", env!("CARGO_PKG_VERSION")));
    if direct { builder.no_proxy() } else { builder }.build().ok()
}
