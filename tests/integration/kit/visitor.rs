//! A browser without scripts: it keeps cookies, and posts the forms of the pages that it was shown.

use std::{cell::RefCell, collections::BTreeMap};

use gatebook_commands::admin::console_sign_in;
use reqwest::Method;

use super::{Api, PASSWORD, Reply, TestApp};

pub(crate) struct Visitor {
    api: Api,
    cookies: RefCell<BTreeMap<String, String>>,
}

pub(crate) struct Page {
    pub(crate) status: u16,
    pub(crate) html: String,
    /// Where the answer sends the browser, if anywhere.
    pub(crate) location: Option<String>,
    path: String,
}

impl Visitor {
    pub(crate) fn new(api: &Api) -> Self {
        Self {
            api: Api::new(&api.url, &api.tenant).with_header("gatebook-location", "1"),
            cookies: RefCell::default(),
        }
    }

    /// As the developer, who is an admin of every tenant.
    pub(crate) async fn at_console(app: &TestApp) -> Self {
        let visitor = Self::new(app);
        let code = console_sign_in::link_code(&app.commands).await.unwrap();
        visitor.open(&format!("/console/_enter?code={}", code.expose())).await;
        visitor
    }

    /// A path is that of one of the tenant's pages, unless it starts with a slash.
    pub(crate) async fn open(&self, path: &str) -> Page {
        let path = if path.starts_with('/') {
            path.to_owned()
        } else {
            format!("/t/{}/{path}", self.api.tenant)
        };
        self.send(Method::GET, &path, &[]).await
    }

    /// Posts these fields, with the hidden ones that all of the page's forms have.
    pub(crate) async fn submit(&self, page: &Page, fields: &[(&str, &str)]) -> Page {
        let hidden = ["csrf", "drawn_for", "flow_token"].into_iter();
        let hidden = hidden.filter_map(|name| {
            Some((name, page.between(&format!(r#"name="{name}" value=""#), "\"")?))
        });
        self.send(
            Method::POST,
            &page.path,
            &hidden.chain(fields.iter().copied()).collect::<Vec<_>>(),
        )
        .await
    }

    /// Gives the right password on the page at this path.
    pub(crate) async fn sign_in(&self, path: &str, name: &str) -> Page {
        self.submit(&self.open(path).await, &[("identifier", name), ("secret", PASSWORD)]).await
    }

    pub(crate) fn session_token(&self) -> String {
        self.cookies.borrow()[&self.session_cookie()].clone()
    }

    pub(crate) fn use_session_token(&self, token: &str) {
        self.cookies.borrow_mut().insert(self.session_cookie(), token.to_owned());
    }

    fn session_cookie(&self) -> String {
        format!("gatebook-session-{}", self.api.tenant)
    }

    async fn send(&self, method: Method, path: &str, form: &[(&str, &str)]) -> Page {
        let cookies: Vec<_> =
            self.cookies.borrow().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let request =
            self.api.with_header("cookie", &cookies.join("; ")).request(method.clone(), path);
        let reply =
            Reply::to(if method == Method::POST { request.form(form) } else { request }).await;
        for line in reply.headers.get_all("set-cookie") {
            let (name, value) =
                line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.borrow_mut().insert(name.to_owned(), value.to_owned());
        }
        Page {
            status: reply.status,
            html: reply.body.as_str().unwrap_or_default().to_owned(),
            location: reply
                .headers
                .get("gatebook-location")
                .map(|it| it.to_str().unwrap().to_owned()),
            path: path.to_owned(),
        }
    }
}

impl Page {
    pub(crate) fn between(&self, start: &str, end: &str) -> Option<&str> {
        Some(self.html.split_once(start)?.1.split_once(end)?.0)
    }

    /// The options that the page has for the browser's passkey prompt.
    pub(crate) fn passkey_options(&self) -> super::Value {
        serde_json::from_str(
            &self.between("data-passkey=\"", "\"").unwrap().replace("&quot;", "\""),
        )
        .unwrap()
    }

    /// The `code` that an application's return address was given.
    pub(crate) fn code(&self) -> &str {
        self.location.as_ref().unwrap().split_once("code=").unwrap().1
    }
}
