use actix_web::{HttpResponse, get, post, web::Data};
use gatebook_commands::Commands;
use gatebook_domain::{
    Refusal, Role, TenantId,
    settings::{Document, Layer, Settings},
};
use gatebook_http::{Accepted, Answer, IdempotencyKey, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The layers that this node's file and environment give a tenant.
pub type StartupLayers = dyn Fn(&TenantId) -> Vec<(Layer, Document)> + Send + Sync;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TenantBody {
    name: TenantId,
    /// Any part of the settings. What is left out has its default.
    #[schema(value_type = Option<Settings>)]
    config: Option<Document>,
}

#[derive(Serialize, ToSchema)]
struct Tenant {
    name: TenantId,
}

#[derive(Serialize, ToSchema)]
struct Tenants {
    tenants: Vec<Tenant>,
}

/// Create a tenant
///
/// Tenants share nothing: each has its own log, users, keys and settings.
#[utoipa::path(tag = "Tenants", params(IdempotencyKey), security(("key" = ["operator"])), request_body = TenantBody,
    responses((status = 201, description = "The tenant", body = Tenant)))]
#[post("/v1/tenants")]
pub(crate) async fn create_tenant(
    request: Request<TenantBody>,
    commands: Data<Commands>,
    startup_layers: Data<StartupLayers>,
) -> Answer {
    let Accepted { call, body, .. } = request.repeatable(&[]).from_key(Role::Operator).await?;
    if body.name.is_system() {
        return Err(Refusal::invalid("name", "is reserved").into());
    }
    let mut layers = startup_layers(&body.name);
    layers.push((Layer::Runtime, body.config.unwrap_or_default()));
    commands.create_tenant(&call.origin, &body.name, &layers, &call.idempotency).await?;
    Ok(HttpResponse::Created().json(Tenant { name: body.name }))
}

/// List the tenants
#[utoipa::path(tag = "Tenants", security(("key" = ["operator"])),
    responses((status = 200, description = "By name", body = Tenants)))]
#[get("/v1/tenants")]
pub(crate) async fn list_tenants(request: Request, commands: Data<Commands>) -> Answer {
    request.from_key(Role::Operator).await?;
    let names = commands.store().tenants().await?.into_iter().filter(|name| !name.is_system());
    Ok(HttpResponse::Ok().json(Tenants { tenants: names.map(|name| Tenant { name }).collect() }))
}
