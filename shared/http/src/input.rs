//! Reading bodies and queries, within limits, with errors that name the field.

use std::time::Duration;

use actix_web::{HttpMessage, HttpRequest, dev::Payload, http::header};
use futures_util::StreamExt;
use gatebook_domain::input::{Fault, Object};
use serde::{Deserialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use crate::Problem;

pub(crate) const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// The body or query of a route that takes none.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

/// A query string, or the fields of a form.
pub fn query<T: DeserializeOwned>(text: &str) -> Result<T, Problem> {
    let pairs = url::form_urlencoded::parse(text.as_bytes());
    serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
        .map_err(|error| Fault::from_serde(&error).into())
}

pub async fn bytes(request: &HttpRequest, payload: Payload) -> Result<Zeroizing<Vec<u8>>, Problem> {
    let declared = request.headers().get(header::CONTENT_LENGTH);
    let declared = declared.and_then(|value| value.to_str().ok()?.parse().ok()).unwrap_or(0);
    if declared > MAX_BODY_BYTES {
        return Err(Problem::too_large());
    }
    let late = |_| Problem::bad_request("The body must arrive within 10 seconds.");
    tokio::time::timeout(BODY_TIMEOUT, read(payload, declared)).await.map_err(late)?
}

/// No body is the same as `{}`.
pub(crate) fn body<T: DeserializeOwned>(request: &HttpRequest, bytes: &[u8]) -> Result<T, Problem> {
    if bytes.is_empty() {
        return json(b"{}");
    }
    // Requiring this type also keeps a form on another site from posting here.
    let media_type = request.content_type().to_ascii_lowercase();
    if !matches!(media_type.as_str(), "application/json" | "application/merge-patch+json") {
        return Err(Problem::bad_request(
            "Send the body as JSON, with `Content-Type: application/json`.",
        ));
    }
    json(without_mark(bytes))
}

pub(crate) fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

async fn read(mut payload: Payload, expected: usize) -> Result<Zeroizing<Vec<u8>>, Problem> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(expected));
    while let Some(chunk) = payload.next().await {
        let chunk =
            chunk.map_err(|_| Problem::bad_request("The body was cut short. Send it again."))?;
        if bytes.len() + chunk.len() > MAX_BODY_BYTES {
            return Err(Problem::too_large());
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

fn json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    let mut parser = serde_json::Deserializer::from_slice(bytes);
    match serde_path_to_error::deserialize(&mut parser) {
        Ok(Object(value)) => parser.end().map(|()| value).map_err(|error| malformed(&error, "")),
        Err(error) if error.inner().is_data() => Err(Fault::from_serde(&error).into()),
        Err(error) => Err(malformed(error.inner(), &Fault::from_serde(&error).path)),
    }
}

fn malformed(error: &serde_json::Error, path: &str) -> Problem {
    let near =
        if path.is_empty() || path == "?" { String::new() } else { format!(", in `{path}`") };
    // The parser's messages about syntax are fixed texts with a position: they quote nothing.
    Problem::bad_request(format!("The body cannot be read as JSON in UTF-8: {error}{near}."))
}
