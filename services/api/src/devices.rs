use actix_web::{HttpResponse, delete, get};
use gatebook_commands::account::devices;
use gatebook_domain::{DeviceId, Time, account::lockout::CounterKind};
use gatebook_http::{Answer, ContextOnly, Request};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
struct Devices<'a> {
    devices: Vec<Device<'a>>,
}

#[derive(Serialize, ToSchema)]
struct Device<'a> {
    id: DeviceId,
    created_at: Time,
    last_used_at: Time,
    /// As it was at the first sign-in, like `country`.
    user_agent: Option<&'a str>,
    country: Option<&'a str>,
    /// Set while the device's own password counter is locked.
    locked_until: Option<Time>,
}

/// List my devices
#[utoipa::path(tag = "My account", security(("session" = [])),
    responses((status = 200, description = "The one that was used last comes first", body = Devices)))]
#[get("/me/devices")]
pub(crate) async fn list_devices(request: Request) -> Answer {
    let (request, live) = request.from_user().await?;
    let now = request.call.now();
    let devices = live.account.state().devices.live(now).rev().map(|it| Device {
        id: it.id,
        created_at: it.created_at,
        last_used_at: it.last_used_at,
        user_agent: it.user_agent.as_deref(),
        country: it.country.as_deref(),
        locked_until: it
            .counter(CounterKind::Password)
            .and_then(|counter| counter.at(now).locked_until),
    });
    Ok(HttpResponse::Ok().json(Devices { devices: devices.collect() }))
}

/// Revoke a device
///
/// Its token stops working. Its sessions go on.
#[utoipa::path(tag = "My account", security(("session" = [])), request_body = Option<ContextOnly>,
    responses((status = 204, description = "It is a stranger again")))]
#[delete("/me/devices/{id}")]
pub(crate) async fn revoke_device(request: Request<ContextOnly>) -> Answer {
    let (request, live) = request.from_user().await?;
    devices::revoke(&request.call, &live, DeviceId(request.id()?)).await?;
    Ok(HttpResponse::NoContent().finish())
}
