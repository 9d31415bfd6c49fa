//! The console under `/console`.

mod addresses;
mod alerts;
mod chart;
mod context;
mod event;
mod events;
mod keys;
mod overview;
mod settings;
mod sign_in;
mod user;
mod users;

use actix_web::web::{ServiceConfig, resource};

pub(crate) const COOKIE: &str = "console";

/// The routes outside any tenant have a name that no tenant can have.
pub(crate) fn routes(config: &mut ServiceConfig) {
    config
        .service(resource(["/console", "/console/"]).get(sign_in::choose_tenant))
        .service(resource("/console/_enter").get(sign_in::enter))
        .service(resource("/console/_leave").post(sign_in::leave))
        .service(resource("/console/{tenant}").get(overview::show))
        .service(resource("/console/{tenant}/events").get(events::show))
        .service(resource("/console/{tenant}/events/tail").get(events::tail))
        .service(resource("/console/{tenant}/events/export").post(events::export))
        .service(resource("/console/{tenant}/events/{position}").get(event::show))
        .service(resource("/console/{tenant}/users").get(users::show))
        .service(resource("/console/{tenant}/users/{id}").get(user::serve).post(user::serve))
        .service(resource("/console/{tenant}/alerts").get(alerts::serve).post(alerts::serve))
        .service(
            resource("/console/{tenant}/addresses").get(addresses::serve).post(addresses::serve),
        )
        .service(resource("/console/{tenant}/keys").get(keys::serve).post(keys::serve))
        .service(resource("/console/{tenant}/settings").get(settings::serve).post(settings::serve));
}
