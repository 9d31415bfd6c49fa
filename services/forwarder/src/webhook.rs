//! One post, signed as Standard Webhooks specifies.

use std::{str::FromStr, time::Duration};

use data_encoding::{BASE64, BASE64_NOPAD};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use serde_json::Value;
use sha2::Sha256;
use url::Url;

const TIME_LIMIT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// The message as it came from the queue.
    CloudEvent,
    Slack,
}

#[derive(Clone)]
pub struct SigningSecret(Hmac<Sha256>);

/// Has no `Debug`: the URL is often a secret too.
pub struct Webhook {
    pub url: Url,
    pub shape: Shape,
    pub secret: Option<SigningSecret>,
}

pub(crate) struct NotTaken {
    pub(crate) why: String,
    pub(crate) retry_after: Duration,
}

impl FromStr for SigningSecret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_start_matches("whsec_").trim_end_matches('=');
        let bytes = BASE64_NOPAD.decode(text.as_bytes()).ok().filter(|it| it.len() >= 24);
        let key = bytes.and_then(|bytes| Hmac::new_from_slice(&bytes).ok());
        key.map(Self).ok_or("must be at least 24 random bytes in base64, as from `echo whsec_$(openssl rand -base64 32)`")
    }
}

impl SigningSecret {
    fn sign(&self, id: &str, timestamp: i64, body: &[u8]) -> String {
        let mac = self.0.clone().chain_update(format!("{id}.{timestamp}.")).chain_update(body);
        format!("v1,{}", BASE64.encode(&mac.finalize().into_bytes()))
    }
}

impl Webhook {
    /// Only 2xx counts. No redirect is followed.
    pub(crate) async fn post(
        &self,
        id: &str,
        message: &Value,
        body: &[u8],
    ) -> Result<(), NotTaken> {
        let failed = |why: &str| NotTaken { why: why.to_owned(), retry_after: Duration::ZERO };
        let client = gatebook_outbound::client_for(&self.url)
            .ok_or_else(|| failed("this machine has no root certificates"))?;
        let body = match self.shape {
            Shape::CloudEvent => body.to_vec(),
            Shape::Slack => crate::slack::message(&message["data"]).to_string().into_bytes(),
        };
        let timestamp = chrono::Utc::now().timestamp();
        let mut request = client
            .post(self.url.clone())
            .timeout(TIME_LIMIT)
            .header(CONTENT_TYPE, "application/json");
        request = request.header("webhook-id", id).header("webhook-timestamp", timestamp);
        if let Some(secret) = &self.secret {
            request = request.header("webhook-signature", secret.sign(id, timestamp, &body));
        }
        let response = request.body(body).send().await;
        let response = response.map_err(|error| {
            failed(if error.is_timeout() { "no answer in 15 s" } else { "it cannot be reached" })
        })?;
        let retry_after =
            response.headers().get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
        response.status().is_success().then_some(()).ok_or_else(|| NotTaken {
            why: format!("it answered {}", response.status().as_u16()),
            retry_after: Duration::from_secs(retry_after.unwrap_or(0)),
        })
    }
}
