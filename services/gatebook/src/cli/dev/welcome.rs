//! What `gatebook dev` says once it is ready. It prints no key.

use std::{env, path::Path};

pub(super) fn feed(has_broker: bool, publishing: bool) -> &'static str {
    match (has_broker, publishing) {
        (true, true) => {
            "Events go to the queue gatebook.audit and alerts to gatebook.alerts, at AMQP_URL."
        }
        (true, false) => "RabbitMQ cannot be reached, so publishing waits. No event is lost.",
        (false, _) => "RabbitMQ is not installed, so publishing waits. No event is lost.",
    }
}

/// `console` is its one-time link.
pub(super) fn print(
    (url, console): (&str, &str),
    env_file: &Path,
    feed: &str,
    mailbox: Option<&Path>,
) {
    let mail = mailbox.map_or("Mail goes to your SMTP server.".to_owned(), |it| {
        format!("Mail lands in {}, as a file for each message.", quoted(it))
    });
    let (env_file, program) =
        (quoted(env_file), quoted(&env::current_exe().unwrap_or("gatebook".into())));
    let pages = console.split("/console").next().unwrap_or(url);
    let post = |route| {
        format!(
            "curl {url}/v1/tenants/default/{route} -H 'Content-Type: application/json' \\\n    \
             -d '{{\"identifier\": \"first-login@example.com\", \"secret\": \"a long walk to the gate\"}}'"
        )
    };
    println!(
        "
Gatebook is ready at {url}, with its API described at {url}/docs
{feed}
{mail}

Sign-in pages: {pages}/t/default/login
Console, by a link that works once: {console}

Register, then sign in:

  {}
  {}

The keys are in dev.env. Read the history with one, or watch it as it happens:

  set -a; . {env_file}; set +a
  curl {url}/v1/tenants/default/events -H \"X-Api-Key: $GATEBOOK_AUDITOR_KEY\"
  {program} events tail

Ctrl-C stops everything and keeps the data.",
        post("register"),
        post("login"),
    );
}

fn quoted(path: &Path) -> String {
    for_shell(&path.display().to_string())
}

/// In quotes only where a shell needs them, so that simpler readers get most values as they are.
pub(super) fn for_shell(text: &str) -> String {
    let plain = text.chars().all(|c| c.is_alphanumeric() || "/._-:@%+=?,".contains(c));
    if plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
