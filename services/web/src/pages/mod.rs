//! The pages under `/t/{tenant}/`.

mod account;
mod backup_codes;
mod captcha;
mod destination;
mod fields;
mod sign_in;
mod start;
mod step;

use actix_web::{
    HttpResponse, get,
    web::{self, ServiceConfig},
};
use gatebook_commands::{
    Call, Failure, IssuedToken, LiveSession, account::sessions, admin::console_sign_in,
};
use gatebook_context::Freshness;
use gatebook_credentials::token;
use gatebook_domain::{Actor, Secret, sign_in::flow::FlowKind};
use maud::{Markup, html};

use self::destination::Destination;
use crate::{
    Answer, PageError, assets,
    browser::Browser,
    console,
    form::with_query,
    page::{self, Page},
};

pub(crate) fn routes(config: &mut ServiceConfig) {
    let flows = [
        ("login", FlowKind::Login),
        ("register", FlowKind::Signup),
        ("recover", FlowKind::AccountRecovery),
        ("reauth", FlowKind::Reauth),
    ];
    for (name, kind) in flows {
        let resource = web::resource(format!("/t/{{tenant}}/{name}"));
        config.service(
            resource
                .get(move |browser| sign_in::show(browser, kind))
                .post(move |browser| sign_in::submit(browser, kind)),
        );
    }
    config
        .service(web::resource("/t/{tenant}/account").get(account::show).post(account::submit))
        .service(theme);
}

#[get("/t/{tenant}/theme.css")]
async fn theme(browser: Browser) -> Answer {
    let tenant = browser.tenant(Freshness::Recent).await?;
    Ok(HttpResponse::Ok()
        .content_type("text/css; charset=utf-8")
        .body(page::theme(&tenant.settings.web)))
}

/// One request to one of a tenant's pages.
struct PageContext {
    browser: Browser,
    call: Call,
    destination: Destination,
}

impl PageContext {
    async fn begin(browser: Browser) -> Result<Self, PageError> {
        let mut call =
            browser.commands.call(browser.tenant(Freshness::Recent).await?, browser.origin());
        call.is_on_pages = true;
        let mut context = Self { destination: Destination::of(&browser, &call)?, browser, call };
        context.call.browser_device = context.device_token();
        Ok(context)
    }

    /// Tenants share a host, so each has cookies of its own.
    fn cookie_name(&self, kind: &str) -> String {
        format!("{kind}-{}", self.call.log().tenant())
    }

    fn device_token(&self) -> Option<Secret> {
        self.browser.cookie(&self.cookie_name("device"))
    }

    fn keep_device_token(&self, token: Option<&Secret>) {
        if let Some(token) = token {
            self.browser.set_cookie(&self.cookie_name("device"), token, Some(365 * 86_400));
        }
    }

    /// Puts a session's token into the browser's cookie. The console stays open if this replaces its token.
    async fn keep_token(&self, issued: Option<&IssuedToken>) -> Result<(), Failure> {
        let Some(issued) = issued else { return Ok(()) };
        let name = self.cookie_name("session");
        if let Some((ticket, old)) =
            self.browser.cookie(console::COOKIE).zip(self.browser.cookie(&name))
            && token::claimed_session(&old).is_some_and(|(_, id)| id == issued.session_id)
        {
            console_sign_in::follow_token(&self.browser.commands, &ticket, &old, &issued.secret)
                .await?;
        }
        self.browser.set_cookie(
            &name,
            &issued.secret,
            Some(self.call.now().seconds_until(issued.expires_at)),
        );
        Ok(())
    }

    /// From here on, events are put down to the session's user.
    async fn session(&mut self) -> Result<Option<(LiveSession, Secret)>, PageError> {
        let Some(token) = self.browser.cookie(&self.cookie_name("session")) else {
            return Ok(None);
        };
        let live =
            sessions::if_live(&self.call, &token).await?.filter(|it| !it.account.state().guest);
        if let Some(live) = &live {
            self.browser.act_as(live.user_id)?;
            self.call.origin.actor = Actor::User { id: live.user_id };
        }
        Ok(live.map(|live| (live, token)))
    }

    /// Another of these pages, on the way to the same destination.
    fn link(&self, page: &str) -> String {
        let path = format!("/t/{}/{page}", self.call.log().tenant());
        // A flow's name belongs to one kind of flow.
        let is_same_page = self.browser.path_and_query().split('?').next() == Some(&path);
        let flow = self.browser.query.encode(if is_same_page { &["flow"] } else { &[] }, &[]);
        with_query(&path, [flow, self.destination.query.clone()].join("&").trim_matches('&'))
    }

    fn render(&self, title: &str, content: &Markup) -> HttpResponse {
        let tenant = self.call.log().tenant();
        let settings = self.call.settings();
        let name = settings.web.name.as_deref().unwrap_or(tenant.as_str());
        let body = html! {
            header.brand {
                @if let Some(logo) = &settings.web.logo { img src=(logo) alt=""; }
                span { (name) }
            }
            main { (content) }
        };
        let styles = vec![assets::path("pages.css"), format!("/t/{tenant}/theme.css")];
        let sources = captcha::sources(settings).chain(self.destination.source()).collect();
        Page { title: format!("{title} · {name}"), styles, sources, body }
            .respond(self.browser.with_cookies(HttpResponse::Ok()))
    }

    fn render_card(&self, title: &str, content: &Markup) -> HttpResponse {
        self.render(title, &html! { section.card.narrow { (content) } })
    }
}
