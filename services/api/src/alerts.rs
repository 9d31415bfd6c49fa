use actix_web::{HttpResponse, post};
use gatebook_commands::admin::alerts;
use gatebook_domain::{EventId, tenant::permissions::AcknowledgeAlerts};
use gatebook_http::{Answer, Request};

use crate::users::ReasonBody;

/// Acknowledge an alert
///
/// Its repeats stay folded into it. If it has been acknowledged before, that one is still shown.
#[utoipa::path(tag = "Alerts", security(("key" = ["admin"])), request_body = Option<ReasonBody>,
    responses((status = 204, description = "It is no longer open")))]
#[post("/alerts/{id}/acknowledge")]
pub(crate) async fn acknowledge_alert(request: Request<ReasonBody>) -> Answer {
    let request = request.from_key::<AcknowledgeAlerts>().await?;
    alerts::acknowledge(&request.call, EventId(request.id()?), request.body.reason.as_deref())
        .await?;
    Ok(HttpResponse::NoContent().finish())
}
