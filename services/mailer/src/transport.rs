use std::{path::PathBuf, str::FromStr, time::Duration};

use gatebook_domain::account::mail::Mail;
use gatebook_store::Pending;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor, transport::smtp};
use url::Url;

const TIME_LIMIT: Duration = Duration::from_secs(20);

pub enum Transport {
    Smtp(AsyncSmtpTransport<Tokio1Executor>),
    /// A file for each message, for development.
    Folder(PathBuf),
}

/// The server's own words are not kept: they can hold an address.
pub(crate) enum Undelivered {
    /// No message can be sent.
    Outage(String),
    /// This one was refused. It is tried again, since that may be a relay rule that can be put right.
    Refused(String),
    Dropped(&'static str),
}

impl FromStr for Transport {
    type Err = &'static str;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "must have the form smtps://user:password@host or smtp://user:password@host:587, with no query but tls=none or tls=required";
        let builder =
            AsyncSmtpTransport::<Tokio1Executor>::from_url(secured(url).ok_or(FORM)?.as_str());
        Ok(Self::Smtp(builder.map_err(|_| FORM)?.build()))
    }
}

/// Beyond loopback, `smtp://` insists on STARTTLS unless the URL says `?tls=none`.
fn secured(url: &str) -> Option<Url> {
    let mut url = Url::parse(url).ok()?;
    match url.query() {
        Some("tls=none") => url.set_query(None),
        None if url.scheme() == "smtp" && !gatebook_outbound::is_loopback(&url) => {
            url.set_query(Some("tls=required"))
        }
        None | Some("tls=required") => {}
        Some(_) => return None,
    }
    Some(url)
}

impl Transport {
    pub(crate) async fn send(
        &self,
        mail: &Pending<Mail>,
        message: Message,
    ) -> Result<(), Undelivered> {
        match self {
            Self::Smtp(server) => {
                match tokio::time::timeout(TIME_LIMIT, server.send(message)).await {
                    Ok(sent) => sent.map(drop).map_err(|error| undelivered(&error)),
                    Err(_) => Err(Undelivered::Outage("the server does not answer".to_owned())),
                }
            }
            Self::Folder(folder) => {
                let name = format!(
                    "{}-{}.eml",
                    mail.value.queued_at.to_string().replace(':', ""),
                    mail.id().simple()
                );
                let written = std::fs::create_dir_all(folder)
                    .and_then(|()| std::fs::write(folder.join(name), message.formatted()));
                written.map_err(|error| Undelivered::Outage(error.to_string()))
            }
        }
    }
}

fn undelivered(error: &smtp::Error) -> Undelivered {
    match error.status() {
        Some(code) => Undelivered::Refused(format!("the server answered {code}")),
        None if error.is_client() => Undelivered::Refused(
            "the server lacks STARTTLS, a usual way to log in, or UTF-8 addresses".to_owned(),
        ),
        None => Undelivered::Outage(
            "the server cannot be reached, or its certificate is not trusted".to_owned(),
        ),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn mail_leaves_the_machine_in_the_clear_only_when_asked_to() {
        for (url, expected) in [
            ("smtp://mail.example.com", "smtp://mail.example.com?tls=required"),
            ("smtp://mail.example.com?tls=none", "smtp://mail.example.com"),
            ("smtps://mail.example.com", "smtps://mail.example.com"),
            ("smtp://127.0.0.1:2525", "smtp://127.0.0.1:2525"),
        ] {
            assert_eq!(super::secured(url).unwrap().as_str(), expected);
        }
        for query in ["", "timeout=5", "tls=opportunistic", "tls=none&x"] {
            assert_eq!(super::secured(&format!("smtp://mail.example.com?{query}")), None);
        }
    }
}
