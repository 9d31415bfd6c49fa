//! Compares what clients were told with what the API, the queue and a rebuild show afterwards.

use std::collections::{BTreeSet, HashMap};

use reqwest::Method;

use super::{
    load::{Ledger, Load, THRESHOLD},
    rig::Rig,
};
use crate::kit::{process::succeeds, *};

pub(super) struct Checker {
    auditor: Auditor,
    /// The files of those that were kept during the run.
    checkpoints: Vec<String>,
    queued: BTreeSet<String>,
    messages: usize,
}

impl Checker {
    pub(super) async fn new(rig: &Rig) -> Self {
        Self {
            auditor: Auditor::of(&rig.admins[0]).await,
            checkpoints: Vec::new(),
            queued: BTreeSet::new(),
            messages: 0,
        }
    }

    pub(super) async fn keep_checkpoint(&mut self, rig: &Rig) {
        let mut note = None;
        eventually("there is a checkpoint", async || {
            note = rig.admins[0].get("audit/checkpoint").await.body.as_str().map(str::to_owned);
            note.is_some()
        })
        .await;
        self.checkpoints
            .push(self.auditor.keep(&self.checkpoints.len().to_string(), note.unwrap()));
    }

    pub(super) fn summary(&self) -> String {
        format!(
            "{} events reached the queue, with {} repeats",
            self.queued.len(),
            self.messages - self.queued.len()
        )
    }

    /// Everything that does not hold.
    pub(super) async fn breaches(&mut self, rig: &Rig, load: &Load) -> Vec<String> {
        let (admin, mut found) = (&rig.admins[0], Vec::new());
        let reserved = "SELECT count(*) FROM pending WHERE kind = 'reservations'";
        eventually("every try is settled", async || rig.app.number(reserved).await == 0).await;
        found.extend(self.unproved(admin).await);
        admin.alerts().await;
        let events = admin.events("limit=1000").await;
        found.extend(against_ledger(&events, &load.ledger()));
        found.extend(self.unqueued(rig, &events).await);

        let ended = load.ledger().ended_sessions.clone();
        for token in ended {
            let code = admin.with_session(&token).get("session").await.code().to_owned();
            found.extend(
                (code != "unauthenticated")
                    .then(|| format!("a session that was ended answers {code}")),
            );
        }
        let live = rig.app.derived_rows().await;
        succeeds(rig.app.command(&["projections", "rebuild"])).await;
        let changed = live
            .into_iter()
            .zip(rig.app.derived_rows().await)
            .filter(|(live, rebuilt)| live != rebuilt);
        found.extend(
            changed.map(|((table, _), _)| format!("the table {table} differs from a rebuild")),
        );
        found
    }

    async fn unproved(&self, admin: &Api) -> Vec<String> {
        let export = admin
            .request(Method::GET, "events/export")
            .send()
            .await
            .unwrap()
            .bytes()
            .await
            .unwrap();
        let mut found = Vec::new();
        for since in &self.checkpoints {
            found.extend(
                self.auditor
                    .verify(&export, &["--since", since])
                    .await
                    .err()
                    .map(|why| format!("the log does not verify: {why}")),
            );
        }
        found
    }

    async fn unqueued(&mut self, rig: &Rig, events: &[Value]) -> Vec<String> {
        eventually("all is published", async || {
            rig.admins[0].get("/readyz").await.body["lag"]["feed"] == 0
        })
        .await;
        let mut consumer = Consumer::of_queue(&rig.broker.url, "gatebook.audit").await;
        while let Some(message) = consumer.next_if_any().await {
            if message["data"]["tenant"] == rig.app.tenant {
                self.queued.insert(text(&message["id"]));
                self.messages += 1;
            }
        }
        let logged: BTreeSet<_> = events.iter().map(|event| text(&event["id"])).collect();
        let missing =
            logged.difference(&self.queued).map(|id| format!("event {id} is not on the queue"));
        missing
            .chain(
                self.queued.difference(&logged).map(|id| format!("message {id} is not in the log")),
            )
            .collect()
    }
}

fn against_ledger(events: &[Value], ledger: &Ledger) -> Vec<String> {
    let mut counts = HashMap::<_, usize>::new();
    for event in events {
        let [request, name, kind] = ["/request_id", "/personal/identifier", "/type"]
            .map(|it| event.pointer(it).and_then(Value::as_str).unwrap_or(""));
        let is_guess = event["data"]["method"] == "password"
            && matches!(event["data"]["outcome"].as_str(), Some("wrong_secret" | "abandoned"));
        for key in [(request, kind), (name, if is_guess { "guess" } else { kind })] {
            *counts.entry(key).or_default() += 1;
        }
    }
    let count = |key| counts.get(&key).copied().unwrap_or(0);
    let commands = ledger.acknowledged.iter().map(|(request, kind)| (request.as_str(), *kind));
    let commands =
        commands.chain(ledger.created.iter().map(|name| (name.as_str(), "UserRegistered")));
    let not_once = commands
        .filter(|key| count(*key) != 1)
        .map(|key| format!("{key:?} is {} times in the log", count(key)));
    let guesses = ledger
        .wrong_guesses
        .iter()
        .map(|(name, answered)| (name, count((name, "guess")).max(*answered)));
    let too_many = guesses
        .filter(|(_, guesses)| *guesses > THRESHOLD)
        .map(|(name, guesses)| format!("{name} took {guesses} guesses"));
    let reused = ledger
        .uses
        .iter()
        .filter(|(_, uses)| **uses > 1)
        .map(|(thing, uses)| format!("{thing} worked {uses} times"));
    let parts = [
        ledger.created.len(),
        ledger.ended_sessions.len(),
        ledger.wrong_guesses.values().sum(),
        ledger.uses.values().sum(),
    ];
    let idle =
        parts.contains(&0).then(|| format!("a part of the load never got through: {parts:?}"));
    not_once.chain(too_many).chain(reused).chain(idle).collect()
}
