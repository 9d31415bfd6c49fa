use actix_web::{HttpResponse, post};
use gatebook_commands::{
    ClientTokens,
    sign_in::{
        flow::{self, FlowAnswer, FlowInput, FlowResult},
        guests,
    },
};
use gatebook_domain::{
    Identifier, Refusal, Secret, account::factors::Code, event::Method, input::Object,
    sign_in::flow::FlowKind,
};
use gatebook_http::{Accepted, Answer, Context, IdempotencyKey, Problem, Request};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{signed_in::FlowFinished, with_context};

/// Every input that is given is applied, as far as the flow's steps go.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FlowBody {
    /// From the last answer. Only for the flow route, which requires it.
    flow_token: Option<Secret>,
    /// An email address or a username.
    identifier: Option<Identifier>,
    /// The password.
    secret: Option<Secret>,
    /// When registering with an email address: a second name to sign in with.
    username: Option<Identifier>,
    /// The password to set, in a recovery. When registering, `secret` does as well.
    new_secret: Option<Secret>,
    /// The branch to take. If left out, the other inputs decide.
    method: Option<Method>,
    /// From an authenticator app or a mail, or a backup code. Spaces, hyphens and case do not matter.
    code: Option<Secret>,
    /// What `navigator.credentials` gave, as JSON.
    #[schema(value_type = Option<Object>)]
    credential: Option<Map<String, Value>>,
    /// A string, or an object for providers with several values. Ignored if no captcha is needed.
    captcha_token: Option<Value>,
    /// From the tenant's risk provider, if it has one.
    risk_token: Option<Value>,
    /// From an earlier sign-in on this device. One that is not valid is ignored.
    device_token: Option<Secret>,
    /// The name of the flow to start. Without a key, it must be a public one. The flow route ignores it.
    flow: Option<String>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(FlowBody);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct GuestBody {
    captcha_token: Option<Value>,
    risk_token: Option<Value>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}
with_context!(GuestBody);

/// Register
///
/// Takes `identifier` and `secret`, and signs the new user in.
#[utoipa::path(tag = "Signing in", params(IdempotencyKey), request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/register")]
pub(crate) async fn register(request: Request<FlowBody>) -> Answer {
    let Accepted { call, mut body, .. } =
        request.repeatable(&["identifier", "username", "flow"]).from_anyone().await?;
    answer(flow::register(call, body.flow.take().as_deref(), body.try_into()?).await?)
}

/// Sign in
///
/// Takes `identifier` and `secret`. Only a finished flow answers 2xx: while a second factor is
/// missing, the answer is 401 `step_required`, with a `flow_token`.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/login")]
pub(crate) async fn login(request: Request<FlowBody>) -> Answer {
    start(request, FlowKind::Login).await
}

/// Register or sign in
///
/// Whichever fits the `identifier`. This shows whether an account exists, unless registration is closed.
/// With `signup_login.enabled` off, it is a 404.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/signup-login")]
pub(crate) async fn signup_login(request: Request<FlowBody>) -> Answer {
    let off = Refusal::NotFound("route while `signup_login.enabled` is off");
    start(request.only_if(|it| it.signup_login.enabled, off).await?, FlowKind::SignupLogin).await
}

/// Recover an account
///
/// Takes `identifier`, then the mailed `code`, any second factor, and `new_secret`. It ends the old sessions.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/recover")]
pub(crate) async fn recover(request: Request<FlowBody>) -> Answer {
    start(request, FlowKind::AccountRecovery).await
}

/// Sign in again
///
/// The session then counts as a recent sign-in. With `session.rotate_tokens` it gets a new token, and the old one ends.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security(("session" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/reauth")]
pub(crate) async fn reauth(request: Request<FlowBody>) -> Answer {
    start_from_session(request, FlowKind::Reauth).await
}

/// Promote a guest
///
/// Like registering, but the user keeps their id. The guest session ends.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security(("session" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/promote")]
pub(crate) async fn promote(request: Request<FlowBody>) -> Answer {
    start_from_session(request, FlowKind::Promote).await
}

/// Start a guest session
///
/// Needs `guests.enabled`.
#[utoipa::path(tag = "Signing in", request_body = GuestBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/anonymous")]
pub(crate) async fn anonymous(request: Request<GuestBody>) -> Answer {
    let Accepted { call, body, .. } = request.from_anyone().await?;
    let tokens = ClientTokens::checked(body.captcha_token, body.risk_token, None)?;
    Ok(HttpResponse::Ok().json(FlowFinished::from(guests::start(call, &tokens).await?)))
}

/// Continue a flow
///
/// Takes `flow_token` and the next inputs. A wrong input leaves the flow usable, up to its limit.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/flow")]
pub(crate) async fn continue_flow(request: Request<FlowBody>) -> Answer {
    let Accepted { call, mut body, .. } = request.from_anyone().await?;
    let token =
        body.flow_token.take().ok_or_else(|| Refusal::invalid("flow_token", "is required"))?;
    answer(flow::resume(call, token, body.try_into()?).await?)
}

async fn start(request: Request<FlowBody>, kind: FlowKind) -> Answer {
    let Accepted { call, mut body, .. } = request.from_anyone().await?;
    answer(flow::start(call, kind, body.flow.take().as_deref(), None, body.try_into()?).await?)
}

async fn start_from_session(request: Request<FlowBody>, kind: FlowKind) -> Answer {
    let (request, live) = request.from_user_or_guest().await?;
    let from = request.session_token().map(|token| (live, token));
    let Accepted { call, mut body, .. } = request;
    answer(flow::start(call, kind, body.flow.take().as_deref(), from, body.try_into()?).await?)
}

impl TryFrom<FlowBody> for FlowInput {
    type Error = Refusal;

    fn try_from(body: FlowBody) -> Result<Self, Refusal> {
        let FlowBody {
            identifier,
            username,
            secret,
            new_secret,
            method,
            captcha_token,
            risk_token,
            device_token,
            ..
        } = body;
        if body.flow_token.is_some() {
            return Err(Refusal::invalid("flow_token", "must be sent to the flow route"));
        }
        let code = body.code.as_ref().map(Code::if_typed).transpose()?.flatten();
        Ok(Self {
            identifier,
            username,
            secret,
            method,
            code,
            new_secret,
            credential: body.credential.map(Value::Object),
            tokens: ClientTokens::checked(captcha_token, risk_token, device_token)?,
        })
    }
}

fn answer(FlowAnswer { result, bypass_token, risk }: FlowAnswer) -> Answer {
    let problem = match result {
        FlowResult::Finished(signed_in) => {
            let mut finished = FlowFinished::from(*signed_in);
            (finished.captcha_bypass_token, finished.risk) = (bypass_token, risk);
            return Ok(HttpResponse::Ok().json(finished));
        }
        FlowResult::Stopped { refusal, open: Some(open) } => Problem::from(refusal).in_flow(open),
        FlowResult::Stopped { refusal, open: None } => refusal.into(),
    };
    Err(problem.with_findings(bypass_token, risk))
}
