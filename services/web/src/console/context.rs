//! A member of staff at one tenant. No handler of the console runs without one.
//!
//! A page gets the call that use cases and queries take only by naming a permission, with [`ConsoleContext::permit`].

use std::collections::HashMap;

use actix_web::{
    Error, FromRequest, HttpRequest, HttpResponse, dev::Payload, error::InternalError,
};
use futures_util::future::LocalBoxFuture;
use gatebook_commands::{
    Call, Failure, Permitted,
    admin::{console_sign_in::Staff, staff},
};
use gatebook_context::Freshness;
use gatebook_domain::{
    Actor, Refusal, Role,
    tenant::permissions::{Needs, Permission},
};
use maud::{Markup, html};

use super::sign_in;
use crate::{
    Answer, PageError, assets,
    browser::Browser,
    form::{query, with_query},
    page::Page,
    ui,
};

/// The navigation: each section's path, its name, and the permission without which it is not shown.
const SECTIONS: [(&str, &str, Permission); 7] = [
    ("", "Overview", Permission::ReadHistory),
    ("/events", "Events", Permission::ReadHistory),
    ("/users", "Users", Permission::ReadHistory),
    ("/alerts", "Alerts", Permission::ReadHistory),
    ("/addresses", "Addresses", Permission::ManageAddresses),
    ("/keys", "Keys", Permission::ManageKeys),
    ("/settings", "Settings", Permission::ReadHistory),
];

pub(super) struct ConsoleContext {
    pub(super) browser: Browser,
    call: Call,
    staff: Staff,
    role: Role,
    section: &'static str,
}

impl FromRequest for ConsoleContext {
    type Error = Error;
    type Future = LocalBoxFuture<'static, Result<Self, Error>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let browser = Browser::from_request(http, payload);
        let pattern = http.match_pattern().unwrap_or_default();
        Box::pin(async move {
            let browser = browser.await?;
            match sign_in::staff(&browser).await? {
                Some(staff) => {
                    Ok(Self::open(browser, staff, pattern.trim_start_matches("/console/{tenant}"))
                        .await?)
                }
                None => Err(InternalError::from_response(
                    "not signed in",
                    sign_in::redirect(&browser).await?,
                )
                .into()),
            }
        })
    }
}

impl ConsoleContext {
    async fn open(browser: Browser, staff: Staff, page: &str) -> Result<Self, PageError> {
        let freshness = if browser.is_post() { Freshness::Current } else { Freshness::ForAudit };
        let tenant = browser.tenant(freshness).await?;
        let role = staff.role_in(&tenant)?;
        let call = staff.call(&browser.commands, tenant, gatebook_http::request_id())?;
        let section = SECTIONS
            .into_iter()
            .map(|it| it.0)
            .rfind(|path| page.starts_with(path))
            .unwrap_or_default();
        Ok(Self { call, browser, staff, role, section })
    }

    pub(super) fn permit<P: Needs>(&self) -> Result<Permitted<P>, Refusal> {
        self.call.clone().permit()
    }

    /// Whether to show the controls that need this permission.
    pub(super) fn may(&self, permission: Permission) -> bool {
        self.call.may(permission)
    }

    pub(super) fn link(&self, path: &str) -> String {
        format!("/console/{}{path}", self.call.log().tenant())
    }

    pub(super) fn search_link(&self, filters: &[(&str, &str)]) -> String {
        with_query(&self.link("/events"), &query(filters.iter().copied()))
    }

    /// The button that was pressed, if this is a post.
    pub(super) fn action(&self) -> Option<&str> {
        self.browser.form.text("do")
    }

    /// After a change, the browser goes to `path`. A refusal is given back, to be shown on the page.
    pub(super) fn after(
        &self,
        result: Result<(), Failure>,
        path: &str,
    ) -> Result<Answer, PageError> {
        match result {
            Ok(()) => Ok(Ok(self.browser.redirect(&self.link(path)))),
            Err(Failure::Refused(refusal)) => Err(refusal.into()),
            Err(failure) => Ok(Err(failure.into())),
        }
    }

    pub(super) fn form(&self, content: &Markup) -> Markup {
        html! { form method="post" { (self.browser.csrf_field()) (content) } }
    }

    /// What the last change did, or why this one was refused.
    pub(super) fn notices(&self, error: Option<&PageError>, said: &[(&str, &str)]) -> Markup {
        html! { (ui::error(error)) @if !self.browser.is_post() { (ui::done(self.browser.query.text("done"), said)) } }
    }

    /// Staff and keys go by their names.
    pub(super) async fn actors(
        &self,
        actors: impl IntoIterator<Item = Actor>,
    ) -> Result<Vec<Markup>, Failure> {
        let mut names = HashMap::new();
        let mut shown = Vec::new();
        for actor in actors {
            shown.push(match actor {
                Actor::Anonymous => ui::text("A visitor"),
                Actor::User { .. } => ui::text("The user"),
                Actor::System => ui::text("Gatebook"),
                Actor::Key { id, .. } => {
                    match self.call.tenant().state().keys.iter().find(|key| key.id == id) {
                        Some(key) => html! { "Key " (ui::theirs(Some(&key.name))) },
                        None => html! { "Key " code { (id) } },
                    }
                }
                Actor::Staff { id, .. } => {
                    if let std::collections::hash_map::Entry::Vacant(place) = names.entry(id) {
                        place.insert(
                            staff::name_of(
                                &self.browser.commands,
                                &self.browser.site.staff_tenant,
                                id,
                            )
                            .await?,
                        );
                    }
                    match names.get(&id).and_then(Option::as_ref) {
                        Some(name) => ui::theirs(Some(name)),
                        None => html! { "Staff " code { (id) } },
                    }
                }
            });
        }
        Ok(shown)
    }

    pub(super) fn render(&self, title: &str, content: &Markup) -> Answer {
        let navigation = html! {
            a.tenant href="/console?all=1" title="Choose another tenant" { span { (self.call.log().tenant()) } small { (ui::role(self.role)) } }
            nav aria-label="Sections" { @for (path, name, _) in SECTIONS.iter().filter(|it| self.may(it.2)) {
                a href=(self.link(path)) aria-current=[(*path == self.section).then_some("page")] { (name) }
            } }
        };
        Ok(frame(
            &self.browser,
            &self.staff,
            &format!("{title} · {}", self.call.log().tenant()),
            &navigation,
            content,
        ))
    }
}

pub(super) fn frame(
    browser: &Browser,
    staff: &Staff,
    title: &str,
    navigation: &Markup,
    content: &Markup,
) -> HttpResponse {
    let body = html! {
        a.skip href="#content" { "Skip to the content" }
        header.side {
            a.product href="/console" { img src=(assets::path("icon.svg")) alt="" width="26" height="26"; "Gatebook" }
            (navigation)
            form.me method="post" action="/console/_leave" {
                (browser.csrf_field())
                span { @match staff {
                    Staff::Person { live, .. } => (ui::theirs(live.account.state().identifier())),
                    Staff::Developer => "Developer",
                } }
                button.quiet { "Sign out" }
            }
        }
        main #content { (content) p.hint.foot { "Times are in UTC." } }
    };
    let page = Page {
        title: format!("{title} · Gatebook"),
        styles: vec![assets::path("console.css")],
        sources: Vec::new(),
        body,
    };
    page.respond(browser.with_cookies(HttpResponse::Ok()))
}
