//! `gatebook alerts forward`.

use anyhow::{Context, Result};
use gatebook_broker::Topic;
use gatebook_config::variables;
use gatebook_domain::{Secret, event::Severity};
use gatebook_forwarder::{Forwarder, MOST_TRIES, Shape, Webhook};
use url::Url;

use super::{environment, signals::StopSignals};

const URL: &str = "GATEBOOK_WEBHOOK_URL";
const SECRET: &str = "GATEBOOK_WEBHOOK_SECRET";

#[derive(clap::Args)]
#[command(
    after_help = "It needs AMQP_URL. Posts are signed with GATEBOOK_WEBHOOK_SECRET, as Standard Webhooks specifies."
)]
pub(super) struct Arguments {
    /// Where to post. A URL that is a secret can go in GATEBOOK_WEBHOOK_URL instead
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
    /// What to post [default: slack for hooks.slack.com, or else cloudevent]
    #[arg(long)]
    format: Option<Format>,
    /// The queue to read. What keeps failing goes to gatebook.alerts.failed
    #[arg(long, default_value = Topic::Alerts.default_queue())]
    queue: String,
    /// How often to try each alert. The pauses double from 1 s, up to 90 s
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_TRIES)))]
    tries: u32,
    /// Drop alerts below this: low, medium, high or critical
    #[arg(long, value_name = "SEVERITY", default_value = "low", value_parser = severity)]
    min_severity: Severity,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Cloudevent,
    Slack,
}

fn severity(name: &str) -> Result<Severity, &'static str> {
    Severity::ALL
        .iter()
        .copied()
        .find(|it| it.as_str().eq_ignore_ascii_case(name))
        .ok_or("must be low, medium, high or critical")
}

pub(super) async fn run(
    Arguments { webhook, format, queue, tries, min_severity }: Arguments,
) -> Result<()> {
    let holds_others =
        [Topic::Events, Topic::Checkpoints].iter().any(|it| it.default_queue() == queue);
    anyhow::ensure!(
        !holds_others,
        "{queue} is not a queue of alerts, and forwarding would empty it"
    );
    let url = webhook
        .map(Secret::from)
        .or(variables::optional(URL)?)
        .with_context(|| format!("pass --webhook URL, or set {URL}"))?;
    let url =
        Url::parse(url.expose().trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.context("the webhook must be an http or https URL")?;
    let shape = match format {
        Some(Format::Slack) => Shape::Slack,
        None if url.domain() == Some("hooks.slack.com") => Shape::Slack,
        Some(Format::Cloudevent) | None => Shape::CloudEvent,
    };
    let secret =
        variables::optional(SECRET)?.map(|secret| variables::parse(SECRET, &secret)).transpose()?;
    if secret.is_none() && shape == Shape::CloudEvent {
        tracing::warn!("{SECRET} is not set, so posts are not signed");
    }
    let webhook = Webhook { url, shape, secret };
    let forwarder = Forwarder {
        broker: environment::required_broker()?,
        queue,
        webhook,
        tries,
        least_severity: min_severity,
        delivered: Default::default(),
    };
    let mut signals = StopSignals::catch()?;
    tokio::select! {
        () = signals.received() => Ok(()),
        error = forwarder.run() => Err(error.into()),
    }
}
