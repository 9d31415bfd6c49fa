//! Reading `Idempotency-Key`.

use actix_web::HttpRequest;
use gatebook_commands::Idempotency;
use gatebook_domain::Refusal;
use serde_json::{Map, Value};
use utoipa::IntoParams;

use crate::Problem;

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct IdempotencyKey {
    /// For 24 hours, the same request with the same key makes nothing more. Use a new UUID for each.
    #[param(rename = "Idempotency-Key", nullable = false, pattern = "^[!-~]{1,255}$")]
    pub key: Option<String>,
}

/// `compared` names the fields of the body that tell requests apart, or is empty for all of them.
pub(crate) fn read(
    request: &HttpRequest,
    body: &[u8],
    compared: &[&str],
) -> Result<Idempotency, Problem> {
    let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(key) = header("idempotency-key") else { return Ok(Idempotency::default()) };
    if !(1..=255).contains(&key.len()) || !key.bytes().all(|it| it.is_ascii_graphic()) {
        return Err(Refusal::invalid(
            "Idempotency-Key",
            "must be 1 to 255 ASCII characters, with no space",
        )
        .into());
    }
    let mut fields: Map<_, _> =
        serde_json::from_slice(crate::input::without_mark(body)).unwrap_or_default();
    fields.retain(|name, _| compared.is_empty() || compared.contains(&name.as_str()));
    let mut content = Value::Object(fields);
    content.sort_all_objects();
    Ok(Idempotency::new(
        header("x-api-key").unwrap_or_default(),
        key,
        format!("{} {content}", request.path()).into(),
    ))
}
