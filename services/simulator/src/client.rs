use altcha::{Challenge, SolveChallengeOptions};
use anyhow::{Context, Result};
use reqwest::Client;
use serde_json::{Value, json};

/// An application's backend, with its `app` key.
pub struct Backend {
    client: Client,
    tenant_url: String,
    key: String,
}

impl Backend {
    pub fn new(url: &str, tenant: &str, key: &str) -> Result<Self> {
        gatebook_outbound::choose_tls_back_end();
        let client = Client::builder().no_proxy().tls_certs_only([]).build()?;
        Ok(Self { client, tenant_url: format!("{url}/v1/tenants/{tenant}"), key: key.to_owned() })
    }

    /// The answer's error code, or `ok`, and its body.
    pub(crate) async fn post(&self, route: &str, body: &Value) -> Result<(String, Value)> {
        let request =
            self.client.post(format!("{}/{route}", self.tenant_url)).header("x-api-key", &self.key);
        let answer: Value = request.json(body).send().await?.json().await?;
        let code = if answer["session"].is_object() {
            "ok"
        } else {
            answer["code"].as_str().context("an answer has no code")?
        };
        Ok((code.to_owned(), answer))
    }

    pub(crate) async fn solve_captcha(&self) -> Result<Value> {
        let request = self
            .client
            .get(format!("{}/captcha/challenge", self.tenant_url))
            .header("x-api-key", &self.key);
        let challenge: Challenge = request.send().await?.json().await?;
        let solve = move || {
            let solution = altcha::solve_challenge(SolveChallengeOptions::new(&challenge))?;
            Ok(json!({"challenge": challenge, "solution": solution}))
        };
        tokio::task::spawn_blocking(solve).await?
    }
}
