//! Lets scripts of the origins that a tenant lists call its routes. No cookie and no key is allowed.

use actix_web::{
    Error, HttpResponse,
    body::{EitherBody, MessageBody},
    dev::{ServiceRequest, ServiceResponse},
    http::{
        Method,
        header::{self, HeaderValue},
    },
    middleware::Next,
    web::Data,
};
use gatebook_commands::Commands;
use gatebook_context::Freshness;

pub async fn allow_listed_origins<Body: MessageBody>(
    request: ServiceRequest,
    next: Next<Body>,
) -> Result<ServiceResponse<EitherBody<Body>>, Error> {
    let Some(origin) = listed_origin(&request).await else {
        return next.call(request).await.map(ServiceResponse::map_into_left_body);
    };
    let mut response = if request.method() == Method::OPTIONS {
        let preflight = HttpResponse::NoContent()
            .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PATCH, DELETE"))
            .insert_header((
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                "authorization, content-type, idempotency-key",
            ))
            .insert_header((header::ACCESS_CONTROL_MAX_AGE, "600"))
            .finish();
        request.into_response(preflight).map_into_right_body()
    } else {
        next.call(request).await?.map_into_left_body()
    };
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    headers.insert(
        header::ACCESS_CONTROL_EXPOSE_HEADERS,
        HeaderValue::from_static("retry-after, x-request-id"),
    );
    headers.append(header::VARY, HeaderValue::from_static("origin"));
    Ok(response)
}

async fn listed_origin(request: &ServiceRequest) -> Option<HeaderValue> {
    let origin = request.headers().get(header::ORIGIN)?;
    let name = request.path().strip_prefix("/v1/tenants/")?.split_once('/')?.0.parse().ok()?;
    let tenant =
        request.app_data::<Data<Commands>>()?.tenant(&name, Freshness::Recent).await.ok()??;
    tenant.settings.web.allows_origin(origin.to_str().ok()?).then(|| origin.clone())
}
