//! Clients that keep a ledger of every answer. A request without an answer may or may not have happened.

use std::{
    collections::BTreeMap,
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures_util::future::join_all;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;

use super::rig::Rig;
use crate::kit::*;

pub(super) const THRESHOLD: usize = 5;
const CLIENTS: u64 = 4;

#[derive(Default)]
pub(super) struct Ledger {
    /// The id of each request that got a verdict, and the type of event that it must have left.
    pub(super) acknowledged: Vec<(String, &'static str)>,
    /// How often each account said that a password was wrong.
    pub(super) wrong_guesses: BTreeMap<String, usize>,
    /// How often each thing that works once did.
    pub(super) uses: BTreeMap<String, usize>,
    /// The names that were sent again with one `Idempotency-Key` until they were answered.
    pub(super) created: Vec<String>,
    pub(super) ended_sessions: Vec<String>,
    unanswered: usize,
}

pub(super) struct Load {
    admins: [Api; 2],
    ledger: Mutex<Ledger>,
    is_over: AtomicBool,
}

impl Ledger {
    pub(super) fn summary(&self) -> String {
        format!(
            "{} commands acknowledged and {} not; {} accounts guessed at; {} single-use things raced for; {} users made by retries",
            self.acknowledged.len(),
            self.unanswered,
            self.wrong_guesses.len(),
            self.uses.len(),
            self.created.len()
        )
    }
}

impl Load {
    pub(super) fn new(rig: &Rig) -> Self {
        Self {
            admins: rig.admins.clone(),
            ledger: Mutex::default(),
            is_over: AtomicBool::new(false),
        }
    }

    pub(super) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    pub(super) fn stop(&self) {
        self.is_over.store(true, Ordering::SeqCst);
    }

    pub(super) async fn run(&self, seed: u64) {
        let client = async |client| {
            let mut random = StdRng::seed_from_u64(seed * CLIENTS + client);
            for turn in (0..).take_while(|_| !self.is_over.load(Ordering::SeqCst)) {
                let (name, node) = (format!("user-{client}-{turn}"), random.random_range(0..2));
                match random.random_range(0..4) {
                    0 => self.guess(&name, node).await,
                    1 => self.race(&name, node).await,
                    2 => self.visit(&name, node).await,
                    _ => self.create(&name, node).await,
                };
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        };
        join_all((0..CLIENTS).map(client)).await;
    }

    /// Twice the threshold at once, over both nodes, and then as many again.
    pub(super) async fn guess(&self, name: &str, node: usize) -> Option<()> {
        self.register(name, node).await?;
        let guess = async |node: usize| {
            let reply = self
                .post(
                    self.node(node),
                    "login",
                    json!({"identifier": name, "secret": "wrong"}),
                    "LoginAttempted",
                )
                .await;
            *self.ledger().wrong_guesses.entry(name.to_owned()).or_default() +=
                usize::from(reply.is_some_and(|it| it.code() == "invalid_credentials"));
        };
        for _ in 0..2 {
            join_all((0..2 * THRESHOLD).map(guess)).await;
        }
        Some(())
    }

    /// A backup code and an authenticator's code, each on both nodes at once and then again; and one flow with two codes.
    async fn race(&self, name: &str, node: usize) -> Option<()> {
        let authenticator = self.enrol(name, node).await?;
        let totp = authenticator.code(gatebook_domain::Time::from(chrono::Utc::now()) + 30);
        for code in [("backup_code", authenticator.backup_codes[0].as_str()), ("totp", &totp)] {
            join_all([0, 1].map(|node| self.use_code(name, code, node))).await;
            self.use_code(name, code, node).await;
        }
        let flow = self.flow(name, node).await?;
        join_all([0, 1].map(|node| {
            self.answer(
                &flow,
                ("backup_code", &authenticator.backup_codes[1 + node]),
                node,
                format!("a flow of {name}"),
            )
        }))
        .await;
        Some(())
    }

    async fn visit(&self, name: &str, node: usize) -> Option<()> {
        self.register(name, node).await?;
        let login = self
            .post(
                self.node(node + 1),
                "login",
                json!({"identifier": name, "secret": PASSWORD}),
                "LoginAttempted",
            )
            .await?;
        let token = login.body["session"]["token"].as_str()?;
        self.send(
            self.node(node).with_session(token).request(Method::DELETE, "session"),
            "SessionEnded",
        )
        .await?
        .ok();
        self.ledger().ended_sessions.push(token.to_owned());
        Some(())
    }

    async fn create(&self, name: &str, first: usize) -> Option<()> {
        let body = json!({"identifier": name, "secret": PASSWORD});
        for node in first..first + 600 {
            let request = self
                .node(node)
                .with_header("idempotency-key", name)
                .request(Method::POST, "users")
                .json(&body);
            if let Some(reply) = self.send(request, "").await {
                reply.ok();
                self.ledger().created.push(name.to_owned());
                break;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Some(())
    }

    pub(super) async fn enrol(&self, name: &str, node: usize) -> Option<Authenticator> {
        let session = self.node(node + 1).with_session(&self.register(name, node).await?);
        let secret = text(
            &self.post(&session, "me/totp", json!({}), "TotpEnrolmentStarted").await?.ok()["secret"],
        );
        let mut authenticator = Authenticator { secret, backup_codes: Vec::new() };
        let code = json!({"code": authenticator.code(chrono::Utc::now().into())});
        let confirmed = self.post(&session, "me/totp/confirm", code, "TotpEnrolled").await?;
        authenticator.backup_codes =
            serde_json::from_value(confirmed.body["backup_codes"].clone()).ok()?;
        Some(authenticator)
    }

    pub(super) async fn use_code(&self, name: &str, code: (&str, &str), node: usize) -> Option<()> {
        self.answer(&self.flow(name, node).await?, code, node, format!("a {} of {name}", code.0))
            .await
    }

    async fn flow(&self, name: &str, node: usize) -> Option<String> {
        let reply = self
            .post(
                self.node(node),
                "login",
                json!({"identifier": name, "secret": PASSWORD}),
                "LoginAttempted",
            )
            .await?;
        (reply.code() == "step_required").then(|| text(&reply.body["flow_token"]))
    }

    async fn answer(
        &self,
        flow: &str,
        (method, code): (&str, &str),
        node: usize,
        thing: String,
    ) -> Option<()> {
        let reply = self
            .post(
                self.node(node),
                "flow",
                json!({"flow_token": flow, "method": method, "code": code}),
                "SessionStarted",
            )
            .await?;
        *self.ledger().uses.entry(thing).or_default() += usize::from(reply.status == 200);
        Some(())
    }

    async fn register(&self, name: &str, node: usize) -> Option<String> {
        let reply = self
            .post(
                self.node(node),
                "register",
                json!({"identifier": name, "secret": PASSWORD}),
                "UserRegistered",
            )
            .await?;
        Some(text(&reply.ok()["session"]["token"]))
    }

    fn node(&self, index: usize) -> &Api {
        &self.admins[index % 2]
    }

    async fn post(&self, api: &Api, path: &str, body: Value, event: &'static str) -> Option<Reply> {
        self.send(api.request(Method::POST, path).json(&body), event).await
    }

    /// `event` is what a success leaves. Any other verdict on a credential leaves a `LoginAttempted`.
    async fn send(&self, request: reqwest::RequestBuilder, event: &'static str) -> Option<Reply> {
        let reply = Reply::if_any(request.timeout(Duration::from_secs(20)))
            .await
            .ok()
            .filter(|it| it.status != 503);
        let mut ledger = self.ledger();
        ledger.unanswered += usize::from(reply.is_none());
        let reply = reply?;
        let event = match reply.code() {
            "ok" => event,
            "invalid_credentials" | "invalid_code" | "account_locked" | "step_required" => {
                "LoginAttempted"
            }
            "flow_expired" => "",
            _ => panic!("{reply:?}"),
        };
        if !event.is_empty() {
            ledger
                .acknowledged
                .push((reply.headers["x-request-id"].to_str().unwrap().to_owned(), event));
        }
        Some(reply)
    }
}
