//! Two nodes with a Postgres and a RabbitMQ of their own, and what can be done to them.

use std::time::{Duration, Instant};

use gatebook::NodeRole;
use nix::sys::signal::Signal;
use reqwest::Method;
use tokio::time::sleep;

use super::load::THRESHOLD;
use crate::kit::{process::Process, *};

const RECOVERY_LIMIT: Duration = Duration::from_secs(150);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    KillNode,
    CrashPostgres,
    KillRabbitMq,
    CutDatabase,
    CutBroker,
    PauseDatabase,
    PauseBroker,
    SwallowDatabase,
    SwallowBroker,
    LoseCommitReply,
}

/// From when a fault was lifted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Recovery {
    /// Until both nodes had committed a command.
    pub(super) serving: Duration,
    /// Until that command was also confirmed by the broker, projected and signed.
    pub(super) feeding: Duration,
}

pub(super) struct Rig {
    /// It set the tenant up, and has stopped serving.
    pub(super) app: TestApp,
    pub(super) admins: [Api; 2],
    pub(super) broker: OwnBroker,
    postgres: OwnPostgres,
    nodes: Vec<Node>,
}

struct Node {
    process: Option<Process>,
    port: u16,
    database: Proxy,
    broker: Proxy,
}

impl Fault {
    pub(super) const ALL: [Self; 10] = [
        Self::KillNode,
        Self::CrashPostgres,
        Self::KillRabbitMq,
        Self::CutDatabase,
        Self::CutBroker,
        Self::PauseDatabase,
        Self::PauseBroker,
        Self::SwallowDatabase,
        Self::SwallowBroker,
        Self::LoseCommitReply,
    ];
}

impl Rig {
    pub(super) async fn start() -> Self {
        let (postgres, broker) = tokio::join!(OwnPostgres::start(), OwnBroker::start());
        let day = 86_400;
        let settings = json!({"captcha": {"mode": "never"}, "lockout": {"threshold": THRESHOLD, "duration": day, "max_duration": day}});
        let app = TestApp::builder()
            .database(&postgres.url)
            .settings(alerting(settings))
            .roles(&[NodeRole::Api])
            .start()
            .await;
        let mut nodes = Vec::new();
        for _ in 0..2 {
            let database = Proxy::to(&format!("{}?sslmode=disable", postgres.url)).await;
            let mut node = Node {
                process: None,
                port: free_port(),
                database,
                broker: Proxy::to(&broker.url).await,
            };
            node.start(&app).await;
            nodes.push(node);
        }
        let admins = [0, 1].map(|index| {
            app.admin.at_node(&Api::new(&format!("http://127.0.0.1:{}", nodes[index].port), ""))
        });
        let mut rig = Self { app, admins, broker, postgres, nodes };
        rig.app.stop().await;
        rig
    }

    /// Returns when the fault has been lifted. Supervisors start the servers again, and this a node.
    pub(super) async fn suffer(&mut self, fault: Fault, node: usize, time: Duration) {
        let node = &mut self.nodes[node];
        match fault {
            Fault::KillNode => drop(node.process.take().unwrap().signal(Signal::SIGKILL).await),
            Fault::CrashPostgres => self.postgres.crash(),
            Fault::KillRabbitMq => self.broker.kill(),
            Fault::CutDatabase => node.database.cut(),
            Fault::CutBroker => node.broker.cut(),
            Fault::PauseDatabase => node.database.pause(),
            Fault::PauseBroker => node.broker.pause(),
            Fault::SwallowDatabase => node.database.swallow(),
            Fault::SwallowBroker => node.broker.swallow(),
            Fault::LoseCommitReply => {
                let events =
                    ["SessionStarted", "UserRegistered", "wrong_secret", "BackupCodeConsumed"];
                node.database.lose_reply_to_next(events[time.as_millis() as usize % events.len()]);
                return eventually("a reply is lost", async || node.database.has_lost_reply())
                    .await;
            }
        }
        sleep(time).await;
        node.database.restore();
        node.broker.restore();
        if node.process.is_none() {
            node.start(&self.app).await;
        }
    }

    /// Nobody helps: it only watches, and fails the run if service does not come back.
    pub(super) async fn recovery(&self) -> Recovery {
        let started = Instant::now();
        let ask = async |request: &dyn Fn() -> reqwest::RequestBuilder,
                         is_done: &dyn Fn(&Value) -> bool| loop {
            let answer = Reply::if_any(request().timeout(Duration::from_secs(5))).await;
            match answer {
                Ok(reply) if reply.status < 300 && is_done(&reply.body) => return reply.body,
                _ if started.elapsed() < RECOVERY_LIMIT => sleep(Duration::from_millis(100)).await,
                _ => panic!("service did not come back: {answer:?}\n{}", self.warnings()),
            }
        };
        for admin in &self.admins {
            let user = || json!({"identifier": format!("probe{}", rand::random::<u64>()), "secret": PASSWORD});
            ask(&|| admin.request(Method::POST, "users").json(&user()), &|_| true).await;
        }
        let (serving, operator) = (started.elapsed(), self.app.operator.at_node(&self.admins[0]));
        let gauge = |metrics: &Value, name: &str| {
            let start = format!("gatebook_{name}{{tenant=\"{}\"}} ", operator.tenant);
            text(metrics).lines().find_map(|line| line.strip_prefix(&start)?.parse::<i64>().ok())
        };
        let scrape = || operator.request(Method::GET, "/metrics");
        let size =
            gauge(&ask(&scrape, &|it| gauge(it, "log_events").is_some()).await, "log_events");
        let has_passed = |metrics: &Value| {
            ["feed", "projector", "rules", "signer"].iter().all(|follower| {
                let both = gauge(metrics, "log_events")
                    .zip(gauge(metrics, &format!("{follower}_lag_events")));
                both.map(|(events, lag)| events - lag) >= size
            })
        };
        ask(&scrape, &has_passed).await;
        Recovery { serving, feeding: started.elapsed() }
    }

    pub(super) async fn stop(self) {
        drop(self.nodes);
        tokio::join!(self.postgres.stop(), self.broker.stop());
    }

    fn warnings(&self) -> String {
        let outputs: Vec<_> =
            self.nodes.iter().flat_map(|node| &node.process).map(Process::output).collect();
        let last = outputs.iter().flat_map(|output| {
            output.lines().rev().filter(|line| line.contains("\"task\"")).take(12)
        });
        last.collect::<Vec<_>>().join("\n")
    }
}

impl Node {
    async fn start(&mut self, app: &TestApp) {
        let mut command = app.command(&["serve", "--listen", &format!("127.0.0.1:{}", self.port)]);
        command.env("DATABASE_URL", &self.database.url).env("AMQP_URL", &self.broker.url);
        self.process.insert(Process::start(command)).url().await;
    }
}
