//! Takes a flow from form to form. What the next form is, the flow's answer says.

use gatebook_commands::{
    ClientTokens, Failure, LiveSession, SignedIn,
    account::sessions,
    admin::console_sign_in,
    sign_in::flow::{self, FlowAnswer, FlowInput, FlowResult},
};
use gatebook_domain::{
    Refusal, Secret, account::factors::Code, event::Method, screening::captcha::CaptchaDemand,
    settings::StepType, sign_in::flow::FlowKind,
};
use maud::{Markup, html};
use serde_json::Value;

use super::{PageContext, destination::Place};
use crate::{Answer, PageError, browser::Browser, console, form::Form, ui};

/// Why a form is shown again.
#[derive(Default)]
pub(super) struct FormFeedback {
    pub(super) error: Option<PageError>,
    pub(super) captcha: Option<CaptchaDemand>,
}

impl FormFeedback {
    fn of(refusal: Refusal) -> Self {
        let captcha = match &refusal {
            Refusal::CaptchaRequired(demand) | Refusal::CaptchaFailed(demand) => {
                Some(demand.clone())
            }
            Refusal::CaptchaUnavailable(instead) => instead.clone(),
            _ => None,
        };
        let is_error = !matches!(refusal, Refusal::StepRequired | Refusal::CaptchaRequired(_));
        Self { error: is_error.then(|| refusal.into()), captcha }
    }

    /// Tells our script to keep what was typed and, if only a captcha is missing, to send it again with one.
    pub(super) fn retry(&self) -> Option<&'static str> {
        self.captcha.as_ref().map(|_| if self.error.is_none() { "send" } else { "keep" })
    }
}

pub(super) async fn show(browser: Browser, kind: FlowKind) -> Answer {
    let mut context = PageContext::begin(browser).await?;
    // The console is opened only by a sign-in that ends here.
    let takes_session =
        kind == FlowKind::Login && !matches!(context.destination.place, Place::Console(_));
    match context.session().await? {
        None if kind == FlowKind::Reauth => Ok(context.browser.redirect(&context.link("login"))),
        Some((live, _)) if takes_session => Ok(context.offer_session_of(&live)),
        _ => context.start(kind, &FormFeedback::default()).await,
    }
}

pub(super) async fn submit(browser: Browser, kind: FlowKind) -> Answer {
    let mut context = PageContext::begin(browser).await?;
    let action = context.browser.form.text("do").map(str::to_owned);
    let from =
        if action.is_some() || kind == FlowKind::Reauth { context.session().await? } else { None };
    match (action.as_deref(), from) {
        (Some("continue"), Some((_, token))) => context.go_on(token).await,
        (Some(_), from) => context.sign_out(from.as_ref().map(|(live, _)| live)).await,
        (None, None) if kind == FlowKind::Reauth => context.sign_out(None).await,
        (None, from) => match context.advance(kind, from).await {
            Ok(FlowAnswer { result: FlowResult::Finished(signed_in), .. }) => {
                context.finish(*signed_in).await
            }
            Ok(FlowAnswer { result: FlowResult::Stopped { refusal, open }, .. }) => {
                match open.filter(|it| it.step != StepType::Identify) {
                    Some(open) => Ok(context.step(kind, &open, &FormFeedback::of(refusal))),
                    None => context.start(kind, &FormFeedback::of(refusal)).await,
                }
            }
            Err(Failure::Refused(refusal)) => context.start(kind, &FormFeedback::of(refusal)).await,
            Err(failure) => Err(failure.into()),
        },
    }
}

pub(super) fn chosen_method(form: &Form) -> Option<Method> {
    Method::ALL.iter().copied().find(|method| form.text("method") == Some(method.as_str()))
}

pub(super) fn credential(form: &Form) -> Result<Option<Value>, Refusal> {
    let parse = |text| {
        serde_json::from_str::<Value>(text)
            .ok()
            .filter(Value::is_object)
            .ok_or(Refusal::invalid("credential", "cannot be read"))
    };
    form.text("credential").map(parse).transpose()
}

impl PageContext {
    async fn advance(
        &self,
        kind: FlowKind,
        from: Option<(LiveSession, Secret)>,
    ) -> Result<FlowAnswer, Failure> {
        let form = &self.browser.form;
        let call = self.call.clone();
        let method = chosen_method(form);
        // A provider with several values sends them as a JSON object.
        let token = |name| {
            form.text(name).map(|text| {
                serde_json::from_str(text).ok().filter(Value::is_object).unwrap_or(text.into())
            })
        };
        // A button for another branch also posts what was typed for this one.
        let typed = |name, is_for: fn(Method) -> bool| {
            form.secret(name).filter(|_| method.is_none_or(is_for) && form.raw("begin").is_none())
        };
        let input = FlowInput {
            identifier: form.value("identifier")?,
            username: None,
            secret: typed("secret", |it| it == Method::Password),
            new_secret: typed("new_secret", |it| it == Method::Password),
            method: method
                .or(Method::ALL.iter().copied().find(|it| form.text("begin") == Some(it.as_str()))),
            code: typed("code", Method::is_code)
                .as_ref()
                .map(Code::if_typed)
                .transpose()?
                .flatten(),
            credential: credential(form)?,
            tokens: ClientTokens::checked(
                token("captcha_token"),
                token("risk_token"),
                self.device_token(),
            )?,
        };
        match form.secret("flow_token") {
            Some(token) => flow::resume(call, token, input).await,
            None => flow::start(call, kind, self.browser.query.text("flow"), from, input).await,
        }
    }

    async fn finish(&self, signed_in: SignedIn) -> Answer {
        self.keep_token(Some(&signed_in.session)).await?;
        self.browser.draw_for(signed_in.user_id);
        self.keep_device_token(signed_in.device_token.as_ref());
        if matches!(self.destination.place, Place::Console(_)) {
            match console_sign_in::open(&self.browser.commands, &signed_in).await {
                Err(Failure::Refused(refusal)) => {
                    let title = if signed_in.session.token.aal < 2 {
                        "Add a second factor"
                    } else {
                        "The console stays closed"
                    };
                    let account = html! { a.button.primary href=(format!("/t/{}/account", self.call.log().tenant())) { "Go to your account" } };
                    return Ok(self.render_card(
                        title,
                        &html! { h1 { (title) } p { (PageError::from(refusal)) } (account) },
                    ));
                }
                ticket => self.browser.set_cookie(console::COOKIE, &ticket?, None),
            }
        }
        let warning = match signed_in.low_backup_codes {
            _ if !signed_in.backup_codes.is_empty() => {
                return Ok(self.show_backup_codes(&signed_in.backup_codes));
            }
            _ if signed_in.has_claimed_account => {
                "This is the first time that your address has been confirmed. In case someone else registered it, every earlier session has ended, and any password or passkey that you did not use just now has been removed.".to_owned()
            }
            _ if signed_in.has_breached_password => {
                "Your password has appeared in a data breach. Change it on your account page."
                    .to_owned()
            }
            Some(left) => format!(
                "You have {} left. Make new ones on your account page.",
                ui::count(left.into(), "backup code")
            ),
            None => return self.go_on(signed_in.session.secret).await,
        };
        let content = html! { h1 { "You are signed in" } p.notice.warn role="alert" { (warning) } (self.choices(&html! {})) };
        Ok(self.render_card("Signed in", &content))
    }

    /// It takes a click, so that another site cannot have someone signed in to an application unawares.
    fn offer_session_of(&self, live: &LiveSession) -> actix_web::HttpResponse {
        if matches!(self.destination.place, Place::Account) {
            return self.browser.redirect(&self.link("account"));
        }
        let content = html! {
            h1 { "Welcome back" }
            p { "You are signed in as " strong { (ui::theirs(live.account.state().identifier())) } "." }
            (self.choices(&html! { button name="do" value="sign_out" { "Use another account" } }))
        };
        self.render_card("Sign in", &content)
    }

    fn choices(&self, other: &Markup) -> Markup {
        html! { form method="post" { (self.browser.csrf_field()) button.primary name="do" value="continue" autofocus { "Continue" } (other) } }
    }

    pub(super) async fn sign_out(&self, live: Option<&LiveSession>) -> Answer {
        if let Some(live) = live {
            sessions::sign_out(&self.call, live).await?;
        }
        self.browser.clear_cookie(&self.cookie_name("session"));
        Ok(self.browser.redirect(&self.link("login")))
    }
}
