//! A person, and the authenticator app on their phone.

use gatebook_domain::Time;

use super::{Api, Reply, TestApp, json, text};

pub(crate) const ADA: &str = "ada@example.com";
pub(crate) const PASSWORD: &str = "a long walk to the gate";

pub(crate) struct User {
    pub(crate) id: String,
    pub(crate) token: String,
    /// Calls with the session that registering gave.
    pub(crate) session: Api,
}

/// Codes come from `oathtool`, which shares no code with Gatebook.
pub(crate) struct Authenticator {
    pub(crate) secret: String,
    pub(crate) backup_codes: Vec<String>,
}

impl Api {
    pub(crate) async fn register(&self, identifier: &str) -> User {
        let body =
            self.post("register", json!({"identifier": identifier, "secret": PASSWORD})).await.ok();
        let token = text(&body["session"]["token"]);
        User { id: text(&body["user"]["id"]), session: self.with_session(&token), token }
    }

    /// Gives the right password, and returns the token of a flow that waits for a second factor.
    pub(crate) async fn challenge(&self, identifier: &str) -> String {
        text(&self.login(identifier, PASSWORD).await.refused(401, "step_required")["flow_token"])
    }

    pub(crate) async fn answer(&self, flow_token: &str, method: &str, code: &str) -> Reply {
        self.post("flow", json!({"flow_token": flow_token, "method": method, "code": code})).await
    }
}

impl User {
    /// Confirms with the previous step's code, so that the present one can still sign in.
    pub(crate) async fn enrol(&self, app: &TestApp) -> Authenticator {
        self.enrol_with_code_of(step_before(app.now())).await
    }

    pub(crate) async fn enrol_with_code_of(&self, time: Time) -> Authenticator {
        let secret = text(&self.session.post("me/totp", json!({})).await.ok()["secret"]);
        let mut authenticator = Authenticator { secret, backup_codes: Vec::new() };
        let code = authenticator.code(time);
        let confirmed = self.session.post("me/totp/confirm", json!({"code": code})).await.ok();
        authenticator.backup_codes =
            serde_json::from_value(confirmed["backup_codes"].clone()).unwrap();
        authenticator
    }
}

impl Authenticator {
    pub(crate) fn code(&self, time: Time) -> String {
        let mut oathtool = std::process::Command::new("oathtool");
        oathtool.args(["--totp", "--base32", &self.secret, "--now", &format!("@{}", time.unix())]);
        let output = oathtool.output().expect("oathtool is missing; scripts/test installs it");
        assert!(output.status.success());
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    /// Six digits that are right for no step near this time.
    pub(crate) fn wrong_code(&self, time: Time) -> String {
        let right = [step_before(time), time, time + 30].map(|time| self.code(time));
        (0..).map(|number| format!("{number:06}")).find(|code| !right.contains(code)).unwrap()
    }
}

fn step_before(time: Time) -> Time {
    (time.utc() - chrono::TimeDelta::seconds(30)).into()
}
