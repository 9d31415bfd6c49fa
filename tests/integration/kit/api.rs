//! A client of one tenant's API.

use data_encoding::BASE64;
use reqwest::{
    Client, Method, RequestBuilder,
    header::{HeaderMap, HeaderValue},
};

use super::{PASSWORD, Value, json};

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) url: String,
    pub(crate) tenant: String,
    client: Client,
    headers: HeaderMap,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
}

impl Api {
    pub(crate) fn new(url: &str, tenant: &str) -> Self {
        let client = super::process::http_client();
        Self { url: url.to_owned(), tenant: tenant.to_owned(), client, headers: HeaderMap::new() }
    }

    pub(crate) fn with_header(&self, name: &'static str, value: &str) -> Self {
        let mut api = self.clone();
        api.headers.insert(name, HeaderValue::from_bytes(value.as_bytes()).unwrap());
        api
    }

    pub(crate) fn with_key(&self, key: &str) -> Self {
        self.with_header("x-api-key", key)
    }

    pub(crate) fn with_session(&self, token: &str) -> Self {
        self.with_header("authorization", &format!("Bearer {token}"))
    }

    /// The same caller, at another tenant.
    pub(crate) fn at_tenant(&self, tenant: &str) -> Self {
        Self { tenant: tenant.to_owned(), ..self.clone() }
    }

    /// The same caller, at another node.
    pub(crate) fn at_node(&self, node: &Self) -> Self {
        Self { url: node.url.clone(), ..self.clone() }
    }

    /// A path is under the tenant unless it starts with a slash.
    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let under = if path.starts_with('/') {
            String::new()
        } else {
            format!("/v1/tenants/{}/", self.tenant)
        };
        self.client
            .request(method, format!("{}{under}{path}", self.url))
            .headers(self.headers.clone())
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request(Method::POST, path).json(&body)).await
    }

    pub(crate) async fn patch(&self, config: Value) -> Reply {
        self.patch_because(config, None).await
    }

    pub(crate) async fn patch_because(&self, config: Value, reason: Option<&str>) -> Reply {
        Reply::to(
            self.request(Method::PATCH, "settings")
                .json(&json!({"config": config, "reason": reason})),
        )
        .await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub(crate) async fn login(&self, identifier: &str, secret: &str) -> Reply {
        self.post("login", json!({"identifier": identifier, "secret": secret})).await
    }

    pub(crate) async fn login_with_captcha(
        &self,
        identifier: &str,
        token: impl Into<Value>,
    ) -> Reply {
        let body =
            json!({"identifier": identifier, "secret": PASSWORD, "captcha_token": token.into()});
        self.post("login", body).await
    }

    /// As a backend, for a user at this address. `more` adds fields to Ada's right password, or replaces them.
    pub(crate) async fn login_from(&self, ip: &str, more: Value) -> Reply {
        let mut body = json!({"identifier": super::ADA, "secret": PASSWORD, "context": {"ip": ip}});
        body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        self.post("login", body).await
    }

    /// A wrong password for a name of its own.
    pub(crate) async fn guess_from(&self, ip: &str, number: usize) -> Reply {
        self.login_from(ip, json!({"identifier": format!("guess{number}"), "secret": "wrong"}))
            .await
    }

    /// Continues the flow that an answer left open.
    pub(crate) async fn go_on(&self, open: &Value, mut inputs: Value) -> Reply {
        inputs["flow_token"] = super::text(&open["flow_token"]).into();
        self.post("flow", inputs).await
    }

    /// Every page of a search.
    pub(crate) async fn events(&self, query: &str) -> Vec<Value> {
        let (mut events, mut cursor) = (Vec::new(), String::new());
        loop {
            let mut page = Value::Null;
            super::eventually("the projector has caught up", async || {
                page = self.get(&format!("events?{query}{cursor}")).await.ok();
                page["stale"] == false
            })
            .await;
            events.extend(page["events"].as_array().unwrap().iter().cloned());
            let Some(next) = page["next_cursor"].as_str() else { return events };
            cursor = format!("&cursor={next}");
        }
    }

    /// The whole log, with the record of this read in it. Reading it again then adds nothing.
    pub(crate) async fn history(&self) -> Vec<Value> {
        self.events("limit=1000").await;
        self.events("limit=1000").await
    }

    /// Oldest first, once the rules have seen everything.
    pub(crate) async fn alerts(&self) -> Vec<Value> {
        let mut page = Value::Null;
        super::eventually("the rules have caught up", async || {
            page = self.get("alerts?limit=1000").await.ok();
            page["stale"] == false
        })
        .await;
        page["alerts"].as_array().unwrap().iter().rev().cloned().collect()
    }

    /// Waits for `LogIntegrityFailed` with this fault and for its alert, and gives the event's data.
    pub(crate) async fn alarm(&self, fault: &str) -> Value {
        let mut found = None;
        super::eventually("the alarm is raised", async || {
            let events = self.events("type=LogIntegrityFailed").await.into_iter();
            found =
                events.map(|mut event| event["data"].take()).find(|data| data["fault"] == fault);
            found.is_some()
        })
        .await;
        assert!(super::column(&self.alerts().await, "/rule").contains(&"log_integrity"));
        found.unwrap()
    }

    pub(crate) async fn new_key(&self, role: &str) -> String {
        super::text(&self.post("keys", json!({"role": role, "name": role})).await.ok()["key"])
    }

    /// Does the built-in captcha's work, and gives the token as the widget would.
    pub(crate) async fn solve_captcha(&self) -> String {
        self.solve_captcha_from("captcha/challenge").await
    }

    pub(crate) async fn solve_captcha_from(&self, path: &str) -> String {
        let challenge = serde_json::from_value(self.get(path).await.ok()).unwrap();
        let solution = altcha::solve_challenge(altcha::SolveChallengeOptions::new(&challenge));
        let payload = json!({"challenge": challenge, "solution": solution.unwrap().unwrap()});
        BASE64.encode(payload.to_string().as_bytes())
    }
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        Self::if_any(request).await.unwrap()
    }

    pub(crate) async fn if_any(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let body = response.text().await?;
        Ok(Self { status, headers, body: serde_json::from_str(&body).unwrap_or(body.into()) })
    }

    /// The error's code, or `ok`.
    pub(crate) fn code(&self) -> &str {
        if self.status < 300 { "ok" } else { self.body["code"].as_str().unwrap_or("no code") }
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Value {
        assert_eq!(self.code(), "ok", "{}", self.body);
        self.body
    }

    /// The answer of a flow that waits, having checked which branches are open.
    #[track_caller]
    pub(crate) fn waits_for(self, methods: &str) -> Value {
        let open = self.refused(401, "step_required");
        assert_eq!(super::column(open["next"].as_array().unwrap(), "/method").join(" "), methods);
        open
    }

    /// Checks too that the error has the form that all errors have.
    #[track_caller]
    pub(crate) fn refused(self, status: u16, code: &str) -> Value {
        assert_eq!((self.status, self.code()), (status, code), "{}", self.body);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(self.body["request_id"], self.headers["x-request-id"].to_str().unwrap());
        assert!(self.body["detail"].is_string());
        self.body
    }
}
