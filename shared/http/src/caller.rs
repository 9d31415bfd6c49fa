//! Who is calling. A handler gets at its input only by saying who may call it.

use std::{
    future::{Ready, ready},
    marker::PhantomData,
    sync::Arc,
};

use actix_web::{FromRequest, HttpRequest, dev::Payload, http::header, web::Data};
use gatebook_commands::{
    Call, Commands, Failure, LiveSession, Permitted,
    account::sessions,
    admin::keys::{self, KeyHolder},
};
use gatebook_context::{Freshness, TenantView};
use gatebook_domain::{
    Actor, Client, Origin, Refusal, Secret, TenantId,
    account::session::NO_SESSION,
    settings::Settings,
    tenant::permissions::{Needs, Permission},
};
use serde::de::DeserializeOwned;
use uuid::Uuid;

use crate::{
    Context, Nothing, Problem, WithContext,
    context::{described_client, direct_client},
    input,
    log::request_id,
};

const NO_KEY: Refusal = Refusal::Unauthenticated("Send an API key in the X-Api-Key header.");
pub const NO_GUESTS: Refusal =
    Refusal::Unauthenticated("This is a guest's session. Register or sign in.");
const NO_TENANT: Refusal = Refusal::NotFound("tenant");

/// A request that has been neither authorised nor read.
pub struct Request<Body = Nothing, Query = Nothing> {
    http: HttpRequest,
    payload: Payload,
    commands: Data<Commands>,
    /// Set for a route that takes `Idempotency-Key`.
    compared: Option<&'static [&'static str]>,
    /// How the tenant of a caller with a key is looked up.
    freshness: Freshness,
    input: PhantomData<(Body, Query)>,
}

/// A request from a caller who may make it, with its input.
pub struct Accepted<Body, Query, Caller = Call> {
    pub call: Caller,
    pub body: Body,
    pub query: Query,
    http: HttpRequest,
}

impl<Body, Query> FromRequest for Request<Body, Query> {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(http: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let commands = http.app_data::<Data<Commands>>().cloned();
        let commands =
            commands.ok_or_else(|| Failure::Internal("the app is not wired".to_owned()).into());
        ready(commands.map(|commands| Self {
            http: http.clone(),
            payload: payload.take(),
            commands,
            compared: None,
            freshness: Freshness::Current,
            input: PhantomData,
        }))
    }
}

impl<Body: DeserializeOwned, Query: DeserializeOwned> Request<Body, Query> {
    /// For keys whose role has the permission `P`. A route outside any tenant acts on the system's log.
    pub async fn from_key<P: Needs>(
        mut self,
    ) -> Result<Accepted<Body, Query, Permitted<P>>, Problem> {
        if P::PERMISSION == Permission::ReadHistory {
            self.freshness = Freshness::ForAudit;
        }
        let key = self.key().await?.ok_or(NO_KEY)?;
        key.require(P::PERMISSION)?;
        let tenant = self.tenant(Some(&key)).await?;
        let origin =
            Origin { actor: key.actor(), request_id: request_id(), client: Client::default() };
        let Accepted { call, body, query, http } = self.read(tenant, origin).await?;
        Ok(Accepted { call: call.permit()?, body, query, http })
    }

    /// For an operator's key, which Prometheus sends as a bearer token.
    pub async fn from_scraper(self) -> Result<(), Problem> {
        let key = match bearer_token(&self.http) {
            Some(key) => keys::check(&self.commands, &key, Freshness::ForAudit).await?,
            None => self.key().await?.ok_or(NO_KEY)?,
        };
        Ok(key.require(Permission::ReadMetrics)?)
    }

    /// For anyone. A key is optional, but one that is sent must be good.
    pub async fn from_anyone(self) -> Result<Accepted<Body, Query>, Problem>
    where
        Body: WithContext,
    {
        let key = self.key().await?;
        let tenant = self.tenant(key.as_ref()).await?;
        if tenant.log.tenant().is_system() {
            return Err(NO_TENANT.into());
        }
        key.as_ref().map_or(Ok(()), |key| key.require(Permission::ActForUsers))?;
        let actor = key.as_ref().map_or(Actor::Anonymous, KeyHolder::actor);
        let origin = Origin { actor, request_id: request_id(), client: Client::default() };

        let commands = self.commands.clone();
        let mut accepted = self.read(tenant, origin).await?;
        let mut client = match (key, accepted.body.context()) {
            (None, None) => direct_client(&accepted.http),
            (None, Some(_)) => {
                return Err(Refusal::Forbidden("`context` needs an app key in X-Api-Key.").into());
            }
            (Some(_), Some(context)) => described_client(&accepted.http, &context.0)?,
            (Some(_), None) => described_client(&accepted.http, &Context::default())?,
        };
        client.country = client.country.or_else(|| commands.address_files().country(client.ip?));
        accepted.call.origin.client = client;
        Ok(accepted)
    }

    /// For a user with a session, who is not a guest.
    pub async fn from_user(self) -> Result<(Accepted<Body, Query>, LiveSession), Problem>
    where
        Body: WithContext,
    {
        let (accepted, live) = self.from_user_or_guest().await?;
        if live.account.state().guest { Err(NO_GUESTS.into()) } else { Ok((accepted, live)) }
    }

    pub async fn from_user_or_guest(self) -> Result<(Accepted<Body, Query>, LiveSession), Problem>
    where
        Body: WithContext,
    {
        let token = bearer_token(&self.http).ok_or(NO_SESSION)?;
        let mut accepted = self.from_anyone().await?;
        let live = sessions::check(&accepted.call, &token).await?;
        accepted.call.origin.actor = Actor::User { id: live.user_id };
        Ok((accepted, live))
    }

    /// Honours `Idempotency-Key`. A repeat has the same values in these fields or, with none named, in all.
    #[must_use]
    pub fn repeatable(self, compared: &'static [&'static str]) -> Self {
        Self { compared: Some(compared), ..self }
    }

    /// For a route whose query decides who may call it.
    pub fn has_parameter(&self, name: &str) -> bool {
        url::form_urlencoded::parse(self.http.query_string().as_bytes()).any(|(key, _)| key == name)
    }

    /// Refuses, before anything else is looked at, a route that the tenant has not switched on.
    pub async fn only_if(
        self,
        is_on: fn(&Settings) -> bool,
        refusal: Refusal,
    ) -> Result<Self, Problem> {
        if is_on(&self.tenant(self.key().await?.as_ref()).await?.settings) {
            Ok(self)
        } else {
            Err(refusal.into())
        }
    }

    async fn key(&self) -> Result<Option<KeyHolder>, Failure> {
        let Some(key) = self.http.headers().get("x-api-key") else { return Ok(None) };
        let key = Secret::from(key.to_str().unwrap_or_default());
        keys::check(&self.commands, &key, self.freshness).await.map(Some)
    }

    async fn tenant(&self, key: Option<&KeyHolder>) -> Result<Arc<TenantView>, Failure> {
        let id = match self.http.match_info().get("tenant") {
            Some(name) => name.parse().map_err(|_| NO_TENANT)?,
            None => TenantId::system(),
        };
        let freshness = match key {
            Some(key) if *key.home.log.tenant() == id => return Ok(Arc::clone(&key.home)),
            Some(key) => key.require_reach(&id).map(|()| self.freshness)?,
            None => Freshness::Recent,
        };
        Ok(self.commands.tenant(&id, freshness).await?.ok_or(NO_TENANT)?)
    }

    async fn read(
        self,
        tenant: Arc<TenantView>,
        origin: Origin,
    ) -> Result<Accepted<Body, Query>, Problem> {
        let query = input::query(self.http.query_string())?;
        let bytes = input::bytes(&self.http, self.payload).await?;
        let body = input::body(&self.http, &bytes)?;
        let mut call = self.commands.call(tenant, origin);
        if let Some(compared) = self.compared {
            call.idempotency = crate::idempotency::read(&self.http, &bytes, compared)?;
        }
        Ok(Accepted { query, body, call, http: self.http })
    }
}

impl<Body, Query, Caller> Accepted<Body, Query, Caller> {
    pub fn session_token(&self) -> Option<Secret> {
        bearer_token(&self.http)
    }

    /// The `{id}` in the path, as it was written.
    pub fn id_text(&self) -> String {
        self.http.match_info().query("id").replace("%2F", "/").replace("%2f", "/")
    }

    /// The `{id}` in the path.
    pub fn id(&self) -> Result<Uuid, Refusal> {
        self.http
            .match_info()
            .query("id")
            .parse()
            .map_err(|_| Refusal::invalid("id", "must be a UUID"))
    }
}

fn bearer_token(request: &HttpRequest) -> Option<Secret> {
    let (scheme, token) =
        request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().into())
}
