//! The command API. A handler authorises, parses, calls one command and answers.

mod addresses;
mod alerts;
mod api_secret;
mod captcha;
mod demo_login;
mod devices;
mod email;
mod exchange;
mod flows;
mod keys;
mod me;
mod passkeys;
mod session;
mod settings;
mod signed_in;
mod staff;
mod tenants;
mod users;

use gatebook_http::Routes;

pub use crate::tenants::StartupLayers;

/// The routes under `/v1/tenants/{tenant}`.
pub fn tenant_routes(routes: &mut Routes<'_>) {
    routes
        .service(flows::login)
        .service(session::check_session)
        .service(flows::register)
        .service(flows::continue_flow)
        .service(captcha::captcha_challenge)
        .service(session::sign_out)
        .service(me::own_account)
        .service(me::change_password)
        .service(me::start_totp_enrolment)
        .service(me::confirm_totp)
        .service(me::remove_totp)
        .service(me::replace_backup_codes)
        .service(api_secret::create_api_secret)
        .service(api_secret::show_api_secret)
        .service(api_secret::revoke_api_secret)
        .service(demo_login::demo_login)
        .service(settings::show_settings)
        .service(settings::patch_settings)
        .service(captcha::captcha_providers)
        .service(flows::signup_login)
        .service(flows::recover)
        .service(flows::reauth)
        .service(flows::promote)
        .service(flows::anonymous)
        .service(session::end_session)
        .service(session::end_other_sessions)
        .service(email::show_email)
        .service(email::start_email_check)
        .service(email::confirm_email)
        .service(passkeys::list_passkeys)
        .service(passkeys::start_passkey_enrolment)
        .service(passkeys::confirm_passkey)
        .service(passkeys::rename_passkey)
        .service(passkeys::remove_passkey)
        .service(devices::list_devices)
        .service(devices::revoke_device)
        .service(addresses::add_block)
        .service(addresses::list_blocks)
        .service(addresses::remove_block)
        .service(addresses::add_allowed)
        .service(addresses::list_allowed)
        .service(addresses::remove_allowed)
        .service(keys::create_key)
        .service(keys::list_keys)
        .service(keys::revoke_key)
        .service(users::create_user)
        .service(users::unlock_user)
        .service(users::disable_user)
        .service(users::enable_user)
        .service(users::reset_mfa)
        .service(users::erase_user)
        .service(exchange::exchange)
        .service(staff::grant_role)
        .service(staff::list_staff)
        .service(staff::revoke_role)
        .service(alerts::acknowledge_alert);
}

/// The routes outside any tenant.
pub fn root_routes(routes: &mut Routes<'_>) {
    routes.service(tenants::create_tenant).service(tenants::list_tenants);
}

/// Lets a body with a `context` field be sent by end users and by backends on their behalf.
macro_rules! with_context {
    ($($name:ty),*) => {$(
        impl gatebook_http::WithContext for $name {
            fn context(&self) -> Option<&gatebook_domain::input::Object<gatebook_http::Context>> {
                self.context.as_ref()
            }
        }
    )*};
}
use with_context;
