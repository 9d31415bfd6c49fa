//! A tenant in which every type of event has happened, with made-up people and keys that protect nothing else.

use std::{collections::BTreeSet, fs};

use gatebook_domain::event::Event;
use gatebook_store::MasterKey;
use reqwest::Method;

use crate::{
    audit::forgery::made_up,
    kit::{process::succeeds, *},
    sign_in::breaches::{self, BREACHED},
};

const IMPORTED_HASH: &str =
    "pbkdf2_sha256$1000$abcdefghijklmnopqrstuv$3sV/SVfT6ME4dIgYVdSlH0jEvyK0z+y3AJvov9Y+8MA=";
const RETURN_URL: &str = "https://app.example.com/back";
const MONTH: u32 = 32 * 86_400;

/// Someone whose every name, reason and label holds `word`, and who always comes from `ip`.
pub(crate) struct Person {
    pub(crate) word: &'static str,
    pub(crate) ip: &'static str,
}

pub(crate) const KEPT: Person = Person { word: "hopper", ip: "192.0.2.55" };
pub(crate) const ERASED: Person = Person { word: "lovelace", ip: "192.0.2.77" };

/// A person's requests, through an application's backend.
struct Life<'a> {
    person: &'a Person,
    app: &'a TestApp,
    mailbox: &'a Mailbox,
    id: String,
    address: String,
    /// With their session, once they have one.
    api: Api,
}

/// `KEPT` and `ERASED` have each been through everything, and `ERASED` has then been erased.
pub(crate) async fn happen() -> TestApp {
    let mut mailbox = Mailbox::closed();
    mailbox.open(&[]).await;
    let code_or_password = json!([{"authentication": "password"}, {"authentication": "email_otp"}, {"authentication": "passkey"}]);
    let steps = json!([{"type": "identify", "one_of": [{"identification": "email"}]}, {"type": "authenticate", "one_of": code_or_password}]);
    let names = json!([{"identification": "email"}, {"identification": "username"}]);
    let usual = json!([{"type": "identify", "one_of": names}, {"type": "authenticate", "one_of": [{"authentication": "password"}]}]);
    let settings = json!({
        "captcha": {"mode": "never"}, "guests": {"enabled": true}, "passkeys": {"origins": [ORIGIN]},
        "session": {"rotate_tokens": true}, "web": {"return_urls": [RETURN_URL]},
        "authentication_flow": {"login_flows": [{"name": "default", "steps": usual}, {"name": "any", "steps": steps}]},
    });
    let mut app = TestApp::builder()
        .settings(alerting(settings))
        .smtp(&mailbox.url)
        .seconds_ago(MONTH)
        .start()
        .await;
    app.login("nobody", "wrong").await;
    app.advance(MONTH);
    gatebook_projector::expire(&app.commands).await.unwrap();
    operate(&app).await;
    Life::begin(&KEPT, &app, &mailbox).await.go_through_everything().await;
    let erased = Life::begin(&ERASED, &app, &mailbox).await.go_through_everything().await;
    app.admin.post(&format!("users/{erased}/erase"), json!({"reason": ERASED.word})).await.ok();
    mailbox.take(&app).await;
    app.admin
        .patch(json!({"session": {"rotate_tokens": null}, "authentication_flow": null}))
        .await
        .ok();
    app.stop().await;

    let new_key = MasterKey::generate();
    let mut rotate = app.command(&["master-key", "rotate"]);
    rotate.env("GATEBOOK_MASTER_KEY", format!("{},{}", new_key.expose(), app.master_key.expose()));
    succeeds(rotate).await;
    app.master_key = new_key;
    let app = app.twin().await;

    let events =
        [app.admin.events("").await, app.operator.at_tenant("_system").events("").await].concat();
    let seen = BTreeSet::from_iter(column(&events, "/type"));
    assert_eq!(
        Vec::from_iter(Event::TYPES.iter().filter(|name| !seen.contains(**name))),
        [] as [&&str; 0]
    );
    app
}

/// What operators and admins do, and what happens to nobody in particular.
async fn operate(app: &TestApp) {
    let admin = &app.admin;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("email,password_hash\nimported@example.com,{IMPORTED_HASH}\nrehashed@example.com,{IMPORTED_HASH}")).unwrap();
    succeeds(app.command(&[
        "users",
        "import",
        "--tenant",
        &app.tenant,
        file.path().to_str().unwrap(),
    ]))
    .await;
    succeeds(app.command(&["restore", "acknowledge", "--reason", "a rehearsal"])).await;
    app.login("rehashed@example.com", "correct horse").await.ok();

    app.forge("TenantCreated", None, made_up("RequestRefused", json!({"cause": "ip_blocked"})))
        .await;
    admin.alarm("event_forged").await;
    succeeds(app.command(&["integrity", "repair", "--reason", "a rehearsal"])).await;
    app.advance(60);
    let alert = text(&admin.alerts().await[0]["id"]);
    admin
        .post(&format!("alerts/{alert}/acknowledge"), json!({"reason": "for the record"}))
        .await
        .ok();

    let key = admin.post("keys", json!({"role": "app", "name": "old"})).await.ok();
    admin.delete(&format!("keys/{}", text(&key["id"]))).await.ok();
    app.operator.post("/v1/tenants", json!({"name": "staff"})).await.ok();
    let colleague = app.at_tenant("staff").register("colleague").await;
    colleague.enrol(app).await;
    app.operator.post("staff", json!({"identifier": "colleague", "role": "auditor"})).await.ok();
    app.operator.delete(&format!("staff/{}", colleague.id)).await.ok();

    for list in ["ip-blocks", "ip-allowlist"] {
        admin.post(list, json!({"ip_address": "198.51.100.0/24"})).await.ok();
        admin.delete(&format!("{list}/198.51.100.0%2F24")).await.ok();
    }
    admin
        .post("ip-blocks", json!({"ip_address": "203.0.113.0/24", "reason": "a scanner"}))
        .await
        .ok();
    admin.patch(json!({"audit": {"refusals_per_minute": 1}})).await.ok();
    for number in 0..3 {
        admin.guess_from("203.0.113.7", number).await.refused(403, "ip_blocked");
    }
    eventually("the refusals are counted", async || {
        !admin.events("type=RefusalsCounted").await.is_empty()
    })
    .await;
    admin.patch(json!({"audit": null})).await.ok();
}

impl<'a> Life<'a> {
    /// They come as a guest, and register.
    async fn begin(person: &'a Person, app: &'a TestApp, mailbox: &'a Mailbox) -> Self {
        let address = format!("{}@example.com", person.word);
        let mut life =
            Self { person, app, mailbox, id: String::new(), address, api: app.admin.clone() };
        life.post("login", json!({"identifier": life.address, "secret": "too early"})).await;
        life.id = text(&life.succeed("anonymous", json!({})).await["user"]["id"]);
        life.succeed(
            "promote",
            json!({"identifier": life.address, "username": person.word, "secret": PASSWORD}),
        )
        .await;
        life
    }

    /// Returns their id.
    async fn go_through_everything(mut self) -> String {
        self.prove_and_change_the_address().await;
        self.use_an_authenticator().await;
        self.use_a_passkey().await;
        self.use_sessions().await;
        self.change_the_password().await;
        self.be_refused().await;
        self.be_administered().await;
        self.id
    }

    async fn prove_and_change_the_address(&mut self) {
        let open = self
            .post(
                "login",
                json!({"identifier": self.address, "flow": "any", "method": "email_otp"}),
            )
            .await
            .body;
        self.succeed("flow", json!({"flow_token": open["flow_token"], "code": self.mailed_code(&self.address).await})).await;
        self.mailbox.take(self.app).await;
        let open = self.post("recover", json!({"identifier": self.address})).await.body;
        let code = self.mailed_code(&self.address).await;
        self.succeed(
            "flow",
            json!({"flow_token": open["flow_token"], "code": code, "new_secret": PASSWORD}),
        )
        .await;
        self.mailbox.take(self.app).await;

        self.address = format!("{}@example.org", self.person.word);
        self.succeed("me/email", json!({"identifier": self.address})).await;
        self.succeed("me/email/confirm", json!({"code": self.mailed_code(&self.address).await}))
            .await;
        self.succeed(
            "me/email",
            json!({"identifier": format!("{}@never-confirmed.example", self.person.word)}),
        )
        .await;
    }

    async fn use_an_authenticator(&mut self) {
        let secret = text(&self.succeed("me/totp", json!({})).await["secret"]);
        let code = Authenticator { secret, backup_codes: Vec::new() }.code(self.app.now());
        let codes = self.succeed("me/totp/confirm", json!({"code": code})).await;
        let codes =
            self.succeed("me/backup-codes", json!({"code": codes["backup_codes"][0]})).await;
        self.succeed("me/totp/remove", json!({"code": codes["backup_codes"][0]})).await;
    }

    async fn use_a_passkey(&mut self) {
        let mut key = SoftKey::new(true);
        let credential = key.create(&self.succeed("me/passkeys", json!({})).await["options"]);
        let added = self
            .succeed(
                "me/passkeys/confirm",
                json!({"credential": credential, "name": self.person.word}),
            )
            .await;
        let path = format!("me/passkeys/{}", text(&added["id"]));
        self.send(Method::PATCH, &path, json!({"name": format!("{}'s laptop", self.person.word)}))
            .await
            .ok();
        key.sign_count = 0;
        let open = self
            .post("login", json!({"identifier": self.address, "flow": "any", "method": "passkey"}))
            .await
            .body;
        self.post("flow", json!({"flow_token": open["flow_token"], "credential": key.get(&open)}))
            .await
            .refused(401, "invalid_credentials");
        self.send(Method::DELETE, &path, json!({})).await.ok();
    }

    async fn use_sessions(&mut self) {
        let visitor = Visitor::new(self.app);
        let back =
            visitor.sign_in(&format!("login?return_to={RETURN_URL}"), self.person.word).await;
        let handed = self.app.admin.post("exchange", json!({"code": back.code()})).await.ok();
        self.succeed("reauth", json!({"secret": PASSWORD})).await;
        self.send(
            Method::DELETE,
            &format!("me/sessions/{}", text(&handed["session"]["id"])),
            json!({}),
        )
        .await
        .ok();
        self.send(Method::DELETE, "me/sessions", json!({})).await.ok();
        let device = text(&self.api.get("me/devices").await.ok()["devices"][0]["id"]);
        self.send(Method::DELETE, &format!("me/devices/{device}"), json!({})).await.ok();
        self.succeed("me/api-secret", json!({})).await;
        self.send(Method::DELETE, "me/api-secret", json!({})).await.ok();
    }

    async fn change_the_password(&mut self) {
        for (status, from, to) in [(200, PASSWORD, BREACHED), (500, BREACHED, PASSWORD)] {
            let (url, _) = breaches::stand_in(status, breaches::rows()).await;
            self.app
                .operator
                .patch(json!({"breach_check": {"mode": "warn", "url": url}}))
                .await
                .ok();
            self.succeed("me/password", json!({"secret": from, "new_secret": to})).await;
        }
        self.app.operator.patch(json!({"breach_check": null})).await.ok();
    }

    async fn be_refused(&mut self) {
        let admin = &self.app.admin;
        let taken = json!({"identifier": self.address, "secret": PASSWORD});
        self.post("register", taken).await.refused(409, "identifier_taken");
        admin.patch(json!({"captcha": {"mode": "always"}})).await.ok();
        self.post("reauth", json!({"secret": PASSWORD, "captcha_token": "junk"}))
            .await
            .refused(403, "captcha_failed");
        admin
            .patch(json!({"captcha": {"mode": "never"}, "rate_limit": {"per_minute": 1}}))
            .await
            .ok();
        self.post("me/totp", json!({})).await.ok();
        self.post("me/totp", json!({})).await.refused(429, "rate_limited");
        admin.patch(json!({"rate_limit": {"per_minute": 1_000_000}})).await.ok();
        for _ in 0..6 {
            self.post("login", json!({"identifier": self.person.word, "secret": "wrong"})).await;
        }
    }

    async fn be_administered(&mut self) {
        let (admin, reason) =
            (&self.app.admin, json!({"reason": format!("{} called", self.person.word)}));
        for action in ["disable", "enable", "unlock", "reset-mfa"] {
            admin.post(&format!("users/{}/{action}", self.id), reason.clone()).await.ok();
        }
        for alert in admin.alerts().await.iter().filter(|alert| alert["user_id"] == self.id) {
            admin
                .post(&format!("alerts/{}/acknowledge", text(&alert["id"])), reason.clone())
                .await
                .ok();
        }
        admin.export(&format!("identifier={}", self.person.word)).await;
        admin.events(&format!("ip={}", self.person.ip)).await;
    }

    async fn mailed_code(&self, to: &str) -> String {
        self.mailbox.code_among_other_mail(self.app, to).await
    }

    /// Goes on with the new token, if the answer has one.
    async fn succeed(&mut self, path: &str, body: Value) -> Value {
        let answer = self.post(path, body).await.ok();
        if let Some(token) = answer["session"]["token"].as_str() {
            self.api = self.api.with_session(token);
        }
        answer
    }

    async fn post(&self, path: &str, body: Value) -> Reply {
        self.send(Method::POST, path, body).await
    }

    async fn send(&self, method: Method, path: &str, mut body: Value) -> Reply {
        body["context"] =
            json!({"ip": self.person.ip, "user_agent": format!("{}'s browser", self.person.word)});
        Reply::to(self.api.request(method, path).json(&body)).await
    }
}
