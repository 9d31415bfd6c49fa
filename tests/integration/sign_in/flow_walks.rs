//! Random inputs through random valid flows.

use std::collections::BTreeSet;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{kit::*, sign_in::written_flows::written};

const METHODS: [&str; 5] = ["password", "email_otp", "passkey", "totp", "backup_code"];

struct World {
    app: TestApp,
    mailbox: Mailbox,
    phone: Authenticator,
    key: SoftKey,
    random: StdRng,
    /// The method of each right credential that this walk has sent.
    shown: BTreeSet<&'static str>,
}

/// Whether each step can be given a credential of its own from among those shown.
fn satisfies(steps: &[Vec<&str>], shown: &BTreeSet<&'static str>) -> bool {
    let Some((step, rest)) = steps.split_first() else { return true };
    shown
        .iter()
        .filter(|method| step.contains(method))
        .any(|method| satisfies(rest, &(shown - &BTreeSet::from([*method]))))
}

impl World {
    async fn inputs(&mut self, open: &Value) -> Value {
        // Mostly a branch that is open, so that walks get far.
        let offered = column(open["next"].as_array().unwrap(), "/method");
        let likely = METHODS
            .iter()
            .filter(|it| offered.contains(it))
            .collect::<Vec<_>>()
            .choose(&mut self.random)
            .copied();
        let method = *likely
            .filter(|_| self.random.random_bool(0.7))
            .or(METHODS.choose(&mut self.random))
            .unwrap();
        let has =
            |field| open["next"].as_array().unwrap().iter().any(|it| it.pointer(field).is_some());
        let right = match method {
            _ if self.random.random_bool(0.25) => None,
            "password" => Some(json!({"secret": PASSWORD})),
            "totp" => Some(json!({"code": self.phone.code(self.app.now())})),
            "backup_code" => Some(json!({"code": self.phone.backup_codes.pop()})),
            // Grace has no passkey, so a step that needs one offers to enrol one instead.
            "passkey" if has("/options/publicKey/rpId") => {
                Some(json!({"credential": self.key.get(open)}))
            }
            "email_otp" if has("/code_expires_at") => {
                let mail = self.mailbox.take(&self.app).await;
                mail.iter()
                    .flat_map(|(_, it)| it.lines())
                    .find(|it| it.len() == 8)
                    .map(|code| json!({"code": code}))
            }
            _ => Some(json!({})),
        };
        self.shown.extend(right.as_ref().filter(|it| **it != json!({})).map(|_| method));
        let wrong = [
            json!({}),
            json!({"secret": "wrong"}),
            json!({"code": "00000000"}),
            json!({"credential": {}}),
            json!({"new_secret": PASSWORD}),
        ];
        let mut inputs = right.unwrap_or_else(|| wrong.choose(&mut self.random).unwrap().clone());
        inputs["method"] = json!(Some(method).filter(|_| self.random.random_bool(0.8)));
        inputs["identifier"] = json!(
            [ADA, "grace@example.com"]
                .choose(&mut self.random)
                .filter(|_| self.random.random_bool(0.08))
        );
        inputs
    }

    /// The session's user, if the walk got one.
    async fn walk(&mut self) -> Option<Value> {
        self.app.advance(900);
        self.shown.clear();
        self.mailbox.take(&self.app).await;
        let mut open =
            self.app.post("login", json!({"identifier": ADA})).await.refused(401, "step_required");
        for _ in 0..14 {
            let inputs = self.inputs(&open).await;
            let (first, second) = tokio::join!(
                self.app.go_on(&open, inputs.clone()),
                self.app.go_on(&open, inputs.clone())
            );
            assert!(
                first.status < 500
                    && second.status < 500
                    && (first.status, second.status) != (200, 200),
                "{inputs}"
            );
            if let Some(finished) = [first, second].into_iter().find(|reply| reply.status == 200) {
                self.app.go_on(&open, inputs).await.refused(410, "flow_expired");
                return Some(finished.body["user"]["email"].clone());
            }
            open = Some(self.app.go_on(&open, json!({})).await.body)
                .filter(|it| it["next"].is_array())?;
        }
        None
    }
}

#[tokio::test]
async fn no_walk_gives_a_session_without_every_step_and_no_flow_gives_two() {
    let settings = json!({"lockout": {"threshold": 1000}, "mfa": {"backup_codes": 100, "totp_max_attempts": 100}, "passkeys": {"origins": [ORIGIN]}, "session": {"lifetime": 900_000}});
    let (mailbox, app) = Mailbox::with_app(settings).await;
    let (ada, mut key) = (app.register(ADA).await, SoftKey::new(true));
    key.enrol(&ada.session, "Key").await;
    let phone = ada.enrol(&app).await;
    app.admin
        .post(
            "users",
            json!({"identifier": "grace@example.com", "secret": "a password that is never sent"}),
        )
        .await
        .ok();
    let mut world = World {
        app,
        mailbox,
        phone,
        key,
        random: StdRng::seed_from_u64(0),
        shown: BTreeSet::new(),
    };

    // Races change how much a walk draws, so each has a seed of its own.
    let (mut walks, mut sessions, mut random) = (0, 0, StdRng::seed_from_u64(1815));
    while walks < 30 || sessions < 10 {
        assert!(walks < 100, "only {sessions} walks got far enough to show anything");
        let steps: Vec<Vec<_>> = (0..random.random_range(1..4))
            .map(|_| METHODS.into_iter().filter(|_| random.random_bool(0.4)).collect())
            .collect();
        let text: String =
            steps.iter().map(|step| format!(", authenticate: {}", step.join(" "))).collect();
        if world.app.admin.patch(written("login", &format!("identify: email{text}"))).await.status
            != 200
        {
            continue;
        }
        walks += 1;
        world.random = StdRng::seed_from_u64(walks);
        let Some(user) = world.walk().await else { continue };
        sessions += 1;
        let has_second_factor = world.shown.iter().any(|method| METHODS[2..].contains(method));
        assert!(
            satisfies(&steps, &world.shown) && (has_second_factor || user != ADA),
            "{steps:?} {:?}",
            world.shown
        );
        assert!(user == ADA || world.shown.contains("email_otp"));
    }

    assert_eq!(world.app.admin.events("type=SessionStarted").await.len(), sessions + 1);
}
