//! What went wrong, in words for people.

use std::fmt;

use actix_web::{HttpResponse, ResponseError, http::StatusCode};
use gatebook_domain::input::Fault;
use gatebook_http::Problem;
use maud::html;

use crate::{assets, page::Page, ui};

/// As a handler's error it is a page of its own. Most are shown in the form that they concern.
#[derive(Debug)]
pub(crate) struct PageError(Problem);

impl<Cause: Into<Problem>> From<Cause> for PageError {
    fn from(cause: Cause) -> Self {
        Self(cause.into())
    }
}

impl PageError {
    pub(crate) fn code(&self) -> &'static str {
        self.0.code()
    }
}

impl fmt::Display for PageError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let problem = &self.0;
        let wait = ui::duration(self.0.retry_after().unwrap_or(1));
        match (problem.code(), problem.attempts_left()) {
            ("account_locked", _) => {
                write!(formatter, "Too many failed attempts. Try again in {wait}.")
            }
            ("rate_limited", _) => write!(formatter, "Too many requests. Try again in {wait}."),
            (_, Some(0)) => write!(formatter, "Too many wrong codes. Please start again."),
            (_, Some(left)) => {
                write!(formatter, "That code is wrong. {} left.", ui::count(left.into(), "attempt"))
            }
            _ if problem.faults().is_empty() => {
                formatter.write_str(&problem.detail().replace('`', ""))
            }
            _ => formatter
                .write_str(&problem.faults().iter().map(sentence).collect::<Vec<_>>().join(" ")),
        }
    }
}

fn sentence(Fault { path, message }: &Fault) -> String {
    let field = match path.as_str() {
        "identifier" => "The email address or username",
        "secret" | "new_secret" => "The password",
        "code" => "The code",
        "credential" => "The passkey",
        "reason" => "The reason",
        "ip" | "ip_address" => "The address",
        other => other,
    };
    format!("{field} {}.", message.replace('`', ""))
}

impl ResponseError for PageError {
    fn status_code(&self) -> StatusCode {
        self.0.status_code()
    }

    fn error_response(&self) -> HttpResponse {
        let title = match self.status_code().as_u16() {
            404 => "Not found",
            401 | 403 => "Not allowed",
            500.. => "Not available just now",
            _ => "That did not work",
        };
        let body = html! {
            main { section.card.narrow {
                h1 { (title) }
                p role="alert" { (self) }
                p.hint { "Request " code { (gatebook_http::request_id()) } }
            } }
        };
        let page = Page {
            title: title.to_owned(),
            styles: vec![assets::path("pages.css")],
            sources: Vec::new(),
            body,
        };
        let mut response = HttpResponse::build(self.status_code());
        response.extensions_mut().insert(gatebook_http::ErrorCode(self.code()));
        page.respond(response)
    }
}
