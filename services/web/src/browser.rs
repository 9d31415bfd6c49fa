//! A browser's request. No handler gets a post that did not come from one of our own pages.

use std::{
    cell::{Cell, RefCell},
    sync::Arc,
};

use actix_web::{
    FromRequest, HttpRequest, HttpResponse, HttpResponseBuilder,
    dev::Payload,
    http::{Method, header},
    web::Data,
};
use futures_util::future::LocalBoxFuture;
use gatebook_commands::{Commands, Failure};
use gatebook_context::{Freshness, TenantView};
use gatebook_credentials::token;
use gatebook_domain::{Actor, Origin, Refusal, Seconds, Secret, UserId};
use gatebook_http::{Site, direct_client, input, request_id};
use maud::{Markup, html};
use url::{Host, Url};

use crate::{PageError, form::Form};

const CSRF: &str = "csrf";
const DRAWN_FOR: &str = "drawn_for";
/// Our script sends it. It then gets the place to go to in this header, as `fetch` cannot follow a redirect to another site.
const SCRIPTED: &str = "gatebook-location";
const FORGED: Refusal = Refusal::Forbidden(
    "This form did not come from this site, or cookies are blocked. Load the page again.",
);
const OTHER_USER: Refusal = Refusal::Forbidden(
    "Someone else has signed in on this browser since that page was loaded, so nothing was changed. Load the page again.",
);

pub(crate) struct Browser {
    pub(crate) commands: Data<Commands>,
    pub(crate) site: Data<Site>,
    pub(crate) query: Form,
    pub(crate) form: Form,
    http: HttpRequest,
    csrf: Secret,
    /// The user whom the forms of the answer are for.
    user: Cell<Option<UserId>>,
    new_cookies: RefCell<Vec<String>>,
}

impl FromRequest for Browser {
    type Error = PageError;
    type Future = LocalBoxFuture<'static, Result<Self, PageError>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        Box::pin(Self::read(http.clone(), payload.take()))
    }
}

impl Browser {
    async fn read(http: HttpRequest, payload: Payload) -> Result<Self, PageError> {
        let wired =
            http.app_data::<Data<Commands>>().cloned().zip(http.app_data::<Data<Site>>().cloned());
        let (commands, site) =
            wired.ok_or_else(|| Failure::Internal("the app is not wired".to_owned()))?;
        let query = Form::parse(http.query_string().as_bytes());
        let form = Form::default();
        let mut browser = Self {
            commands,
            site,
            query,
            form,
            http,
            csrf: token::new_ticket(),
            user: Cell::default(),
            new_cookies: RefCell::default(),
        };
        match browser.cookie(CSRF) {
            Some(known) => browser.csrf = known,
            None => browser.set_cookie(CSRF, &browser.csrf, None),
        }
        if browser.is_post() {
            browser.is_same_origin().then_some(()).ok_or(FORGED)?;
            browser.form = Form::parse(&input::bytes(&browser.http, payload).await?);
            browser.form.secret(CSRF).filter(|sent| *sent == browser.csrf).ok_or(FORGED)?;
        }
        Ok(browser)
    }

    pub(crate) fn is_post(&self) -> bool {
        self.http.method() == Method::POST
    }

    /// A part of the path.
    pub(crate) fn part(&self, name: &str) -> &str {
        self.http.match_info().query(name)
    }

    pub(crate) fn path_and_query(&self) -> &str {
        self.http.uri().path_and_query().map_or("/", |it| it.as_str())
    }

    /// The tenant in the path.
    pub(crate) async fn tenant(&self, freshness: Freshness) -> Result<Arc<TenantView>, Failure> {
        const NO_TENANT: Refusal = Refusal::NotFound("tenant");
        let tenant = self
            .commands
            .tenant(&self.part("tenant").parse().map_err(|_| NO_TENANT)?, freshness)
            .await?;
        Ok(tenant.filter(|it| !it.log.tenant().is_system()).ok_or(NO_TENANT)?)
    }

    pub(crate) fn origin(&self) -> Origin {
        let mut client = direct_client(&self.http);
        client.country =
            client.country.or_else(|| self.commands.address_files().country(client.ip?));
        Origin { actor: Actor::Anonymous, request_id: request_id(), client }
    }

    /// Every form that posts needs it. It also ties the form to the user who is signed in.
    pub(crate) fn csrf_field(&self) -> Markup {
        html! {
            input type="hidden" name=(CSRF) value=(self.csrf.expose());
            @if let Some(user) = self.user.get() { input type="hidden" name=(DRAWN_FOR) value=(user); }
        }
    }

    /// Tabs share their cookies, so a form can be older than the session that it is posted with.
    pub(crate) fn act_as(&self, user: UserId) -> Result<(), Refusal> {
        if self.form.text(DRAWN_FOR).is_some_and(|drawn_for| drawn_for != user.to_string()) {
            return Err(OTHER_USER);
        }
        self.draw_for(user);
        Ok(())
    }

    pub(crate) fn draw_for(&self, user: UserId) {
        self.user.set(Some(user));
    }

    pub(crate) fn cookie(&self, name: &str) -> Option<Secret> {
        let start = format!("{}=", self.cookie_name(name));
        let lines = self
            .http
            .headers()
            .get_all(header::COOKIE)
            .map(|line| String::from_utf8_lossy(line.as_bytes()));
        let find = |line: &str| {
            line.split(';').find_map(|pair| pair.trim().strip_prefix(&start)).map(Secret::from)
        };
        lines.filter_map(|line| find(&line)).find(|value| !value.expose().is_empty())
    }

    /// Without a lifetime, it ends when the browser closes.
    pub(crate) fn set_cookie(&self, name: &str, value: &Secret, lifetime: Option<Seconds>) {
        let age = lifetime.map_or(String::new(), |seconds| format!("; Max-Age={seconds}"));
        let secure = if self.is_on_loopback() { "" } else { "; Secure" };
        let cookie = format!(
            "{}={}; Path=/; HttpOnly; SameSite=Lax{secure}{age}",
            self.cookie_name(name),
            value.expose()
        );
        self.new_cookies.borrow_mut().push(cookie);
    }

    pub(crate) fn clear_cookie(&self, name: &str) {
        self.set_cookie(name, &"".into(), Some(0));
    }

    pub(crate) fn redirect(&self, to: &str) -> HttpResponse {
        let (response, name) = match self.http.headers().contains_key(SCRIPTED) {
            true => (HttpResponse::Ok(), SCRIPTED),
            false => (HttpResponse::SeeOther(), "location"),
        };
        self.with_cookies(response).insert_header((name, to)).finish()
    }

    pub(crate) fn with_cookies(&self, mut response: HttpResponseBuilder) -> HttpResponseBuilder {
        for cookie in self.new_cookies.take() {
            response.append_header((header::SET_COOKIE, cookie));
        }
        response
    }

    /// The prefix keeps a neighbouring subdomain from setting it.
    fn cookie_name(&self, name: &str) -> String {
        format!("{}gatebook-{name}", if self.is_on_loopback() { "" } else { "__Host-" })
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.http.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
    }

    /// A proxy may have put its own `Host`, so the public address must be on loopback too.
    fn is_on_loopback(&self) -> bool {
        let is_loopback = |url: &Url| match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        let asked = self.header("host").and_then(|host| Url::parse(&format!("http://{host}")).ok());
        asked.as_ref().is_some_and(is_loopback)
            && self.site.public_url.as_ref().is_none_or(is_loopback)
    }

    /// What is not a browser sends neither header, and has only the token to show.
    fn is_same_origin(&self) -> bool {
        let is_ours = |origin: &str| {
            origin.split_once("://").map(|(_, host)| host) == self.header("host")
                || self
                    .site
                    .public_url
                    .as_ref()
                    .is_some_and(|url| url.origin().ascii_serialization() == origin)
        };
        self.header("sec-fetch-site").is_none_or(|site| site == "same-origin")
            && self.header("origin").is_none_or(is_ours)
    }
}
