use actix_web::{HttpResponse, post};
use gatebook_commands::{FlowAnswer, FlowInput, FlowResult, Proofs, SignedIn};
use gatebook_domain::{
    Identifier, Refusal, Secret, event::Method, flow::FlowKind, input::Object, risk::Risk,
};
use gatebook_http::{Accepted, Answer, Context, Problem, Request, views::User};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{session::SessionDetails, with_context};

const MAX_TOKEN_BYTES: usize = 32 * 1024;
const MAX_DEVICE_TOKEN_BYTES: usize = 128;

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
    /// What `code` is. If left out, the code's length decides.
    method: Option<Method>,
    /// From an authenticator app, or a backup code. Spaces, hyphens and case do not matter.
    code: Option<Secret>,
    /// A string, or an object for providers with several values. Ignored if no captcha is needed.
    captcha_token: Option<Value>,
    /// From the tenant's risk provider, if it has one.
    risk_token: Option<Value>,
    /// From an earlier sign-in on this device. One that is not valid is ignored.
    device_token: Option<Secret>,
    /// The flow's name. There is one, `default`.
    flow: Option<String>,
    #[schema(value_type = Option<Context>)]
    context: Option<Object<Context>>,
}

with_context!(FlowBody);

#[derive(Serialize, ToSchema)]
pub(crate) struct FlowFinished {
    user: User,
    session: NewSession,
    /// Keep it on the device, and send it with later logins.
    #[serde(skip_serializing_if = "Option::is_none")]
    device_token: Option<Secret>,
    /// Only for a caller with a key.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Risk>,
    /// After a solved captcha: serves as this user's `captcha_token` for 5 minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    captcha_bypass_token: Option<Secret>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
struct NewSession {
    /// Shown once. Send it as `Authorization: Bearer`.
    token: Secret,
    #[serde(flatten)]
    details: SessionDetails,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "code", rename_all = "snake_case")]
enum Warning {
    BackupCodesLow { backup_codes_left: u32 },
}

/// Register
///
/// Takes `identifier` and `secret`, and signs the new user in.
#[utoipa::path(tag = "Signing in", request_body = FlowBody, security((), ("key" = [])),
    responses((status = 200, description = "The flow is finished", body = FlowFinished)))]
#[post("/register")]
pub(crate) async fn register(request: Request<FlowBody>) -> Answer {
    start(request, FlowKind::Signup).await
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
    answer(call.continue_flow(token, body.try_into()?).await?)
}

async fn start(request: Request<FlowBody>, kind: FlowKind) -> Answer {
    let Accepted { call, body, .. } = request.from_anyone().await?;
    answer(call.start_flow(kind, body.try_into()?).await?)
}

impl TryFrom<FlowBody> for FlowInput {
    type Error = Refusal;

    fn try_from(body: FlowBody) -> Result<Self, Refusal> {
        let FlowBody {
            identifier,
            username,
            secret,
            method,
            code,
            captcha_token,
            risk_token,
            device_token,
            ..
        } = body;
        if body.flow_token.is_some() {
            return Err(Refusal::invalid("flow_token", "must be sent to the flow route"));
        }
        if body.flow.is_some_and(|name| name != "default") {
            return Err(Refusal::invalid("flow", "is not the name of a flow"));
        }
        for (field, token) in [("captcha_token", &captcha_token), ("risk_token", &risk_token)] {
            if token.as_ref().is_some_and(|it| {
                !(it.is_string() || it.is_object()) || it.to_string().len() > MAX_TOKEN_BYTES
            }) {
                return Err(Refusal::invalid(
                    field,
                    "must be a string or an object of at most 32 KiB",
                ));
            }
        }
        let device_token =
            device_token.filter(|token| token.expose().len() <= MAX_DEVICE_TOKEN_BYTES);
        Ok(Self {
            identifier,
            username,
            secret,
            method,
            code,
            proofs: Proofs { captcha_token, risk_token, device_token },
        })
    }
}

fn answer(FlowAnswer { result, bypass_token, risk }: FlowAnswer) -> Answer {
    let problem = match result {
        FlowResult::Finished(signed_in) => {
            let finished =
                FlowFinished { captcha_bypass_token: bypass_token, risk, ..signed_in.into() };
            return Ok(HttpResponse::Ok().json(finished));
        }
        FlowResult::Stopped { refusal, open: Some(open) } => Problem::from(refusal).in_flow(open),
        FlowResult::Stopped { refusal, open: None } => refusal.into(),
    };
    Err(problem.with_findings(bypass_token, risk))
}

impl From<SignedIn> for FlowFinished {
    fn from(it: SignedIn) -> Self {
        let low = it
            .low_backup_codes
            .map(|backup_codes_left| Warning::BackupCodesLow { backup_codes_left });
        Self {
            user: User::new(it.user_id, it.names),
            session: NewSession {
                token: it.token,
                details: SessionDetails::of(it.session_id, &it.session),
            },
            device_token: it.device_token,
            risk: None,
            captcha_bypass_token: None,
            warnings: low.into_iter().collect(),
        }
    }
}
