use actix_web::{HttpResponse, delete, get, post, web::Data};
use gatebook_commands::admin::staff::{self, ListedGrant};
use gatebook_domain::{
    Identifier, Role, Time, UserId,
    tenant::permissions::{ManageKeys, ManageStaff},
};
use gatebook_http::{Accepted, Answer, Request, Site};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct GrantBody {
    /// A user of the staff tenant, who has a second factor.
    identifier: Identifier,
    /// `admin` or `auditor`.
    role: Role,
}

#[derive(Serialize, ToSchema)]
struct Grant {
    /// Their id in the staff tenant.
    id: UserId,
    identifier: Option<Identifier>,
    role: Role,
    granted_at: Time,
    /// Their second factors have been reset since. Grant the role again to lift this.
    suspended: bool,
}

#[derive(Serialize, ToSchema)]
struct Grants {
    staff: Vec<Grant>,
}

impl From<ListedGrant> for Grant {
    fn from(ListedGrant { grant, granted_at, name, is_suspended }: ListedGrant) -> Self {
        Self {
            id: grant.staff_id,
            identifier: name,
            role: grant.role,
            granted_at,
            suspended: is_suspended,
        }
    }
}

/// Let a member of staff use the console
#[utoipa::path(tag = "Keys", security(("key" = ["operator"])), request_body = GrantBody,
    responses((status = 201, description = "It replaces their earlier grant", body = Grant)))]
#[post("/staff")]
pub(crate) async fn grant_role(request: Request<GrantBody>, site: Data<Site>) -> Answer {
    let Accepted { call, body, .. } = request.from_key::<ManageStaff>().await?;
    let grant = staff::grant(&call, &site.staff_tenant, &body.identifier, body.role).await?;
    Ok(HttpResponse::Created().json(Grant::from(grant)))
}

/// List who may use the console
#[utoipa::path(tag = "Keys", security(("key" = ["admin"])),
    responses((status = 200, description = "Oldest first", body = Grants)))]
#[get("/staff")]
pub(crate) async fn list_staff(request: Request) -> Answer {
    let call = request.from_key::<ManageKeys>().await?.call;
    let grants = staff::list(&call).await?;
    Ok(HttpResponse::Ok().json(Grants { staff: grants.into_iter().map(Grant::from).collect() }))
}

/// Revoke a grant
#[utoipa::path(tag = "Keys", security(("key" = ["operator"])),
    responses((status = 204, description = "It has stopped working, on every node")))]
#[delete("/staff/{id}")]
pub(crate) async fn revoke_role(request: Request) -> Answer {
    let request = request.from_key::<ManageStaff>().await?;
    staff::revoke(&request.call, UserId(request.id()?)).await?;
    Ok(HttpResponse::NoContent().finish())
}
