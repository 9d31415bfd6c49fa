//! A captcha provider on loopback. It checks each request strictly, and plays what it is told to.

mod requests;

use std::{
    net::TcpListener,
    sync::{Arc, Mutex},
};

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, dev::ServerHandle, web};

use super::{Value, json, services::BACKGROUND};

pub(crate) const SITE_KEY: &str = "190000001";
pub(crate) const SECRET: &str = "the-providers-secret+/=&";
pub(crate) const APP_SECRET: &str = "tencents-app-secret";
pub(crate) const SECRET_ID: &str = "AKID-tencents-secret-id";
/// With characters that a careless encoding would let out of their field.
pub(crate) const TOKEN: &str = "from-the-widget&secret=x\"|%2B+";

/// It chokes on a longer token, as a firewall in front of it might.
const FIREWALL_LIMIT: usize = 8192;

pub(crate) const KINDS: [&str; 9] = [
    "cloudflare",
    "hcaptcha",
    "recaptchav2",
    "recaptchav3",
    "recaptcha_enterprise",
    "geetestv3",
    "geetestv4",
    "arkose",
    "tencent",
];

pub(crate) struct StandIn {
    pub(crate) kind: &'static str,
    pub(crate) url: String,
    script: Arc<Mutex<Script>>,
    server: ServerHandle,
}

#[derive(Default)]
struct Script {
    /// None to hang.
    reply: Option<(u16, String)>,
    /// The token of each call, or what was wrong with it.
    calls: Vec<Result<String, String>>,
}

impl StandIn {
    /// It starts by passing every token.
    pub(crate) fn start(kind: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/api/verify", listener.local_addr().unwrap());
        let script = Arc::new(Mutex::new(Script::default()));
        let shared = web::Data::from(Arc::clone(&script));
        let app = move || {
            let answer = move |request, body, script| answer(kind, request, body, script);
            App::new().app_data(shared.clone()).default_service(web::to(answer))
        };
        let server =
            HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run();
        let stand_in = Self { kind, url, script, server: server.handle() };
        BACKGROUND.spawn(server);
        stand_in.pass();
        stand_in
    }

    /// An entry for `captcha.providers`, with `extra` laid over it.
    pub(crate) fn provider(&self, extra: Value) -> Value {
        let mut entry = json!({"type": self.kind, "alias": "main", "site_key": SITE_KEY, "secret_key": SECRET, "verify_url": self.url});
        if self.kind == "tencent" {
            (entry["secret_id"], entry["app_secret_key"]) = (SECRET_ID.into(), APP_SECRET.into());
        }
        entry.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        entry
    }

    /// What this provider's widget would give, around one value.
    pub(crate) fn token_with(&self, value: &str) -> Value {
        match self.kind {
            "geetestv3" => {
                json!({"geetest_challenge": "c1", "geetest_validate": "v1", "geetest_seccode": value})
            }
            "geetestv4" => {
                json!({"lot_number": "l1", "captcha_output": "o1", "pass_token": value, "gen_time": "1700000000"})
            }
            "tencent" => json!({"ticket": value, "randstr": "@r1"}),
            _ => value.into(),
        }
    }

    pub(crate) fn token(&self) -> Value {
        self.token_with(TOKEN)
    }

    /// The reply to a good token from a human, at a login on example.org.
    pub(crate) fn good_reply(&self) -> Value {
        let host = "example.org";
        match self.kind {
            "cloudflare" => {
                json!({"success": true, "error-codes": [], "hostname": host, "action": "login"})
            }
            "hcaptcha" | "recaptchav2" => json!({"success": true, "hostname": host}),
            "recaptchav3" => {
                json!({"success": true, "hostname": host, "action": "login", "score": 0.9})
            }
            "recaptcha_enterprise" => json!({
                "tokenProperties": {"valid": true, "hostname": host, "action": "login"},
                "riskAnalysis": {"score": 0.9},
            }),
            "geetestv3" => json!({"seccode": "7a1b", "challenge": "raw"}),
            "geetestv4" => {
                json!({"status": "success", "result": "success", "captcha_args": {"referer": "https://example.org/in", "scene": "door"}})
            }
            "arkose" => {
                json!({"session_details": {"solved": true, "suppressed": true, "previously_verified": false, "session_timed_out": false}})
            }
            _ => json!({"Response": {"CaptchaCode": 1, "EvilLevel": 0, "Score": null}}),
        }
    }

    pub(crate) fn pass(&self) {
        self.play(200, self.good_reply());
    }

    pub(crate) fn play(&self, status: u16, body: impl ToString) {
        self.script.lock().unwrap().reply = Some((status, body.to_string()));
    }

    pub(crate) fn hang(&self) {
        self.script.lock().unwrap().reply = None;
    }

    /// The token of each call so far. It fails the test if any call broke the protocol.
    #[track_caller]
    pub(crate) fn calls(&self) -> Vec<String> {
        let calls = self.script.lock().unwrap().calls.clone();
        calls.into_iter().collect::<Result<_, _>>().unwrap()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

async fn answer(
    kind: &str,
    request: HttpRequest,
    body: String,
    script: web::Data<Mutex<Script>>,
) -> HttpResponse {
    let checked = requests::check(kind, &request, &body);
    let reply = {
        let mut script = script.lock().unwrap();
        script.calls.push(checked.clone());
        checked.map_or_else(
            |fault| Some((418, fault)),
            |token| {
                if token.len() > FIREWALL_LIMIT {
                    Some((500, String::new()))
                } else {
                    script.reply.clone()
                }
            },
        )
    };
    let Some((status, body)) = reply else { return std::future::pending().await };
    HttpResponse::build(status.try_into().unwrap())
        .insert_header(("location", "/elsewhere"))
        .body(body)
}
