//! The HTTP server: each role's routes, and those that every node has.

mod docs;
mod health;
mod metrics;
mod openapi;

use std::{io, net::TcpListener, sync::Arc, time::Duration};

use actix_web::{
    App, HttpServer,
    dev::Server,
    middleware::from_fn,
    web::{self, Data},
};
use gatebook_api::StartupLayers;
use gatebook_commands::Commands;
use gatebook_config::Config;
use gatebook_context::Checkpoints;
use gatebook_http::{Answer, Problem, Proxies, Routes, Site, allow_listed_origins, log_requests};
use gatebook_publisher::PublisherState;
use gatebook_signer::Signer;
use tokio::sync::watch;

pub(crate) use self::metrics::AttemptCounts;
use crate::NodeRole;

const SHUTDOWN_SECONDS: u64 = 10;
/// Longer than a load balancer's usual 60 s, so that it is the one to close an idle connection.
const KEEP_ALIVE: Duration = Duration::from_secs(75);

pub(crate) struct Wiring {
    pub(crate) commands: Commands,
    pub(crate) signer: Signer,
    pub(crate) attempts: AttemptCounts,
    pub(crate) config: Config,
    pub(crate) roles: Vec<NodeRole>,
    pub(crate) has_mail: bool,
    pub(crate) publisher: watch::Receiver<PublisherState>,
}

pub(crate) fn start(listener: TcpListener, wiring: Wiring) -> io::Result<Server> {
    let config = wiring.config.clone();
    let layers: Arc<StartupLayers> = Arc::new(move |tenant| config.layers(tenant));
    let server = &wiring.config.server;
    // actix-web limits only how long it reads. Each connection inherits this limit on sending.
    #[cfg(target_os = "linux")]
    {
        use nix::sys::socket::{setsockopt, sockopt::TcpUserTimeout};
        setsockopt(&listener, TcpUserTimeout, &server.send_timeout.saturating_mul(1000))?;
    }
    let proxies = Data::new(Proxies {
        trusted: server.trusted_proxies.clone(),
        address_header: server.client_ip_header.to_ascii_lowercase(),
        country_header: server.country_header.as_deref().map(str::to_ascii_lowercase),
    });
    let site = Data::new(Site {
        public_url: server.public_url.as_deref().and_then(|url| url.parse().ok()),
        staff_tenant: server.staff_tenant.clone(),
        has_mail: wiring.has_mail,
    });
    let metrics = Data::new(gatebook_http::RequestMetrics::default());
    let last_lag = Data::new(health::LastLag::default());
    let wiring = Data::new(wiring);
    let reference = Data::new(openapi::LazyReference::default());
    let server = HttpServer::new(move || {
        App::new()
            .configure(|config| routes(&mut Routes::Served(config), &wiring.roles))
            .app_data(reference.clone())
            .app_data(Data::new(wiring.commands.clone()))
            .app_data(Data::from(Arc::clone(&layers)))
            .app_data(Data::<dyn Checkpoints>::from(Arc::new(wiring.signer.clone()) as Arc<_>))
            .app_data(proxies.clone())
            .app_data(site.clone())
            .app_data(metrics.clone())
            .app_data(last_lag.clone())
            .app_data(wiring.clone())
            .configure(health::head_routes)
            .service(openapi::document)
            .service(openapi::feed_document)
            .service(openapi::page)
            .configure(|config| {
                if wiring.roles.contains(&NodeRole::Web) {
                    gatebook_web::routes(config);
                }
            })
            .default_service(web::to(no_route))
            .wrap(from_fn(allow_listed_origins))
            .wrap(from_fn(gatebook_http::cut_off_unread_chunks))
            .wrap(from_fn(log_requests))
    });
    let server = server
        .disable_signals()
        .shutdown_timeout(SHUTDOWN_SECONDS)
        .keep_alive(KEEP_ALIVE)
        .tcp_nodelay(true);
    Ok(server.listen(listener)?.run())
}

fn routes(routes: &mut Routes<'_>, roles: &[NodeRole]) {
    if roles.contains(&NodeRole::Api) {
        gatebook_api::root_routes(routes);
    }
    routes
        .scope("/v1/tenants/{tenant}", |tenant| {
            if roles.contains(&NodeRole::Api) {
                gatebook_api::tenant_routes(tenant);
            }
            if roles.contains(&NodeRole::Audit) {
                gatebook_audit::tenant_routes(tenant);
            }
        })
        .service(health::health)
        .service(health::readiness)
        .service(metrics::show_metrics);
}

async fn no_route() -> Answer {
    Err(Problem::new(
        404,
        "not_found",
        "No route has this path and method. /docs lists the routes.",
    ))
}
