//! People who know their passwords, more or less.

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::{AT_ONCE, Backend};

const TYPO: f64 = 0.08;
const FURTHER_TYPO: f64 = 0.15;
const TRAVEL: f64 = 0.05;
const NEW_PHONE: f64 = 0.10;
const COUNTRIES: [&str; 5] = ["NZ", "DE", "US", "BR", "IN"];
const OFFICE: &str = "198.51.100.20";
const OFFICE_SIZE: usize = 15;

pub struct Population {
    pub seed: u64,
    pub users: usize,
    pub logins_each: usize,
    /// False for an application that never sends `device_token` back.
    pub keeps_device_tokens: bool,
    pub password: String,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct OrdinaryReport {
    /// A login is one person getting in, with however many tries it takes.
    pub logins: usize,
    pub met_captcha: usize,
    /// Logins that did not get in, for any reason.
    pub blocked: usize,
}

/// How one login ended.
struct LoginResult {
    met_captcha: bool,
    device_token: Option<Value>,
}

pub(crate) fn email(user: usize) -> String {
    format!("simulated-{user}@example.com")
}

impl Population {
    /// Everyone registers, then signs in a few times.
    pub async fn live(&self, backend: &Backend) -> Result<OrdinaryReport> {
        self.live_from(backend, 0).await
    }

    /// The same, leaving out the first users.
    pub async fn live_from(&self, backend: &Backend, first: usize) -> Result<OrdinaryReport> {
        let lives = stream::iter(first..self.users)
            .map(|user| self.one_life(backend, user))
            .buffer_unordered(AT_ONCE);
        let visits: Vec<LoginResult> = lives.try_concat().await?;
        Ok(OrdinaryReport {
            logins: visits.len(),
            met_captcha: visits.iter().filter(|result| result.met_captcha).count(),
            blocked: visits.iter().filter(|result| result.device_token.is_none()).count(),
        })
    }

    /// A user on a new device gets their password wrong a few times, and solves each captcha.
    pub async fn forget_password(
        &self,
        backend: &Backend,
        user: usize,
        typos: usize,
    ) -> Result<()> {
        let body = json!({"identifier": email(user), "context": {"ip": format!("192.0.2.{}", 10 + user % 200), "country": COUNTRIES[0]}});
        self.result(backend, "login", body, typos).await.map(drop)
    }

    async fn one_life(&self, backend: &Backend, user: usize) -> Result<Vec<LoginResult>> {
        let mut random = StdRng::seed_from_u64(self.seed ^ (user as u64) << 32);
        let home = match user {
            _ if user < OFFICE_SIZE => json!({"ip": OFFICE, "country": COUNTRIES[0]}),
            _ if user.is_multiple_of(2) => {
                json!({"ip": format!("198.18.{}.{}", user / 256, user % 256), "country": COUNTRIES[user % 5]})
            }
            _ => json!({"ip": format!("2001:db8:1:{user:x}::1"), "country": COUNTRIES[user % 5]}),
        };
        let body = json!({"identifier": email(user), "context": home});
        let mut device = self.result(backend, "register", body, 0).await?.device_token;

        let mut visits = Vec::new();
        for _ in 0..self.logins_each {
            let abroad = json!({"ip": format!("2001:db8:2:{:x}::1", random.random::<u16>()), "country": "JP"});
            let context = if random.random_bool(TRAVEL) { abroad } else { home.clone() };
            let has_new_phone = random.random_bool(NEW_PHONE);
            let typos = [TYPO, FURTHER_TYPO, FURTHER_TYPO]
                .into_iter()
                .take_while(|chance| random.random_bool(*chance))
                .count();
            let device_token =
                device.as_ref().filter(|_| self.keeps_device_tokens && !has_new_phone);
            let body = json!({"identifier": email(user), "context": context, "device_token": device_token});
            let result = self.result(backend, "login", body, typos).await?;
            device = result.device_token.clone().or(device);
            visits.push(result);
        }
        Ok(visits)
    }

    async fn result(
        &self,
        backend: &Backend,
        route: &str,
        mut body: Value,
        typos: usize,
    ) -> Result<LoginResult> {
        let mut result = LoginResult { met_captcha: false, device_token: None };
        body["context"]["user_agent"] = "Simulated user".into();
        for typos_left in (0..=typos).rev() {
            body["secret"] = format!("{}{}", self.password, "!".repeat(typos_left)).into();
            body["captcha_token"] = Value::Null;
            let (mut code, mut answer) = backend.post(route, &body).await?;
            if code == "captcha_required" {
                result.met_captcha = true;
                body["captcha_token"] = backend.solve_captcha().await?;
                (code, answer) = backend.post(route, &body).await?;
            }
            match code.as_str() {
                "ok" => result.device_token = Some(answer["device_token"].take()),
                "invalid_credentials" => {}
                _ => break,
            }
        }
        Ok(result)
    }
}
