use actix_web::{HttpResponse, get, post, web::Data};
use gatebook_commands::admin::tenants;
use gatebook_domain::{
    TenantId,
    settings::{Document, Layer, Settings},
    tenant::permissions::ManageTenants,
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
    startup_layers: Data<StartupLayers>,
) -> Answer {
    let Accepted { call, body, .. } = request.repeatable(&[]).from_key::<ManageTenants>().await?;
    let mut layers = startup_layers(&body.name);
    layers.push((Layer::Runtime, body.config.unwrap_or_default()));
    tenants::create(&call, &body.name, &layers).await?;
    Ok(HttpResponse::Created().json(Tenant { name: body.name }))
}

/// List the tenants
#[utoipa::path(tag = "Tenants", security(("key" = ["operator"])),
    responses((status = 200, description = "By name", body = Tenants)))]
#[get("/v1/tenants")]
pub(crate) async fn list_tenants(request: Request) -> Answer {
    let call = request.from_key::<ManageTenants>().await?.call;
    let names = tenants::list(&call).await?.into_iter();
    Ok(HttpResponse::Ok().json(Tenants { tenants: names.map(|name| Tenant { name }).collect() }))
}
