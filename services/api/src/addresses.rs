use actix_web::{HttpResponse, delete, get, post};
use gatebook_commands::admin::addresses::{self, AddressListing, ListedAddress, RuleAddress};
use gatebook_domain::{
    Network, RuleId, Time,
    tenant::{address_rules::AddressList, permissions::ManageAddresses},
};
use gatebook_http::{Accepted, Answer, IdempotencyKey, Nothing, Problem, Request};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AddressBody {
    ip_address: Network,
    reason: Option<String>,
    /// Never, if left out.
    expires_at: Option<Time>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct AddressQuery {
    /// Only the entries that overlap this address or range.
    ip: Option<Network>,
}

#[derive(Serialize, ToSchema)]
struct AddressEntry {
    id: RuleId,
    ip_address: Network,
    reason: Option<String>,
    created_at: Time,
    expires_at: Option<Time>,
    automatic: bool,
}

#[derive(Serialize, ToSchema)]
struct IpBlocks {
    ip_blocks: Vec<AddressEntry>,
    /// True if automatic blocks past the latest 1000 were left out. Asking for one address finds any.
    truncated: bool,
}

#[derive(Serialize, ToSchema)]
struct IpAllowlist {
    ip_allowlist: Vec<AddressEntry>,
}

/// Block an address or a range
///
/// From every end-user route. A single IPv6 address is blocked with its /64.
#[utoipa::path(tag = "Addresses", params(IdempotencyKey), security(("key" = ["admin"])), request_body = AddressBody,
    responses((status = 201, description = "The entry", body = AddressEntry)))]
#[post("/ip-blocks")]
pub(crate) async fn add_block(request: Request<AddressBody>) -> Answer {
    add(request, AddressList::Blocks).await
}

/// List the blocks
///
/// Every one by an admin, then up to 1000 automatic ones.
#[utoipa::path(tag = "Addresses", security(("key" = ["admin"])), params(AddressQuery),
    responses((status = 200, description = "Those in force", body = IpBlocks)))]
#[get("/ip-blocks")]
pub(crate) async fn list_blocks(request: Request<Nothing, AddressQuery>) -> Answer {
    let (ip_blocks, truncated) = entries(request, AddressList::Blocks).await?;
    Ok(HttpResponse::Ok().json(IpBlocks { ip_blocks, truncated }))
}

/// Remove a block
///
/// In place of its id, its address or range will do, with `/` as `%2F`.
#[utoipa::path(tag = "Addresses", security(("key" = ["admin"])),
    responses((status = 204, description = "It is gone")))]
#[delete("/ip-blocks/{id}")]
pub(crate) async fn remove_block(request: Request) -> Answer {
    remove(request, AddressList::Blocks).await
}

/// Allow an address or a range
///
/// It meets no block, rate limit or captcha. It still meets the lockout.
#[utoipa::path(tag = "Addresses", params(IdempotencyKey), security(("key" = ["admin"])), request_body = AddressBody,
    responses((status = 201, description = "The entry", body = AddressEntry)))]
#[post("/ip-allowlist")]
pub(crate) async fn add_allowed(request: Request<AddressBody>) -> Answer {
    add(request, AddressList::Allowed).await
}

/// Show the allow list
#[utoipa::path(tag = "Addresses", security(("key" = ["admin"])), params(AddressQuery),
    responses((status = 200, description = "Those in force", body = IpAllowlist)))]
#[get("/ip-allowlist")]
pub(crate) async fn list_allowed(request: Request<Nothing, AddressQuery>) -> Answer {
    let (ip_allowlist, _) = entries(request, AddressList::Allowed).await?;
    Ok(HttpResponse::Ok().json(IpAllowlist { ip_allowlist }))
}

/// Remove an entry of the allow list
///
/// In place of its id, its address or range will do, with `/` as `%2F`.
#[utoipa::path(tag = "Addresses", security(("key" = ["admin"])),
    responses((status = 204, description = "It is gone")))]
#[delete("/ip-allowlist/{id}")]
pub(crate) async fn remove_allowed(request: Request) -> Answer {
    remove(request, AddressList::Allowed).await
}

async fn add(request: Request<AddressBody>, list: AddressList) -> Answer {
    let Accepted { call, body, .. } = request.repeatable(&[]).from_key::<ManageAddresses>().await?;
    let rule =
        addresses::add(&call, list, body.ip_address, body.reason.as_deref(), body.expires_at)
            .await?;
    Ok(HttpResponse::Created().json(AddressEntry::from(ListedAddress { rule, automatic: false })))
}

async fn entries(
    request: Request<Nothing, AddressQuery>,
    list: AddressList,
) -> Result<(Vec<AddressEntry>, bool), Problem> {
    let Accepted { call, query, .. } = request.from_key::<ManageAddresses>().await?;
    let AddressListing { entries, truncated } = addresses::list(&call, list, query.ip).await?;
    Ok((entries.into_iter().map(Into::into).collect(), truncated))
}

async fn remove(request: Request, list: AddressList) -> Answer {
    let request = request.from_key::<ManageAddresses>().await?;
    let which = match request.id_text().parse() {
        Ok(network) => RuleAddress::Network(network),
        Err(_) => RuleAddress::Id(request.id()?),
    };
    addresses::remove(&request.call, list, which).await?;
    Ok(HttpResponse::NoContent().finish())
}

impl From<ListedAddress> for AddressEntry {
    fn from(ListedAddress { rule, automatic }: ListedAddress) -> Self {
        Self {
            id: rule.id,
            ip_address: rule.network,
            reason: rule.reason,
            created_at: rule.created_at,
            expires_at: rule.expires_at,
            automatic,
        }
    }
}
