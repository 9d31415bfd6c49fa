//! Creating tenants, and keeping each one's settings and keys at hand.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use gatebook_domain::{
    Origin, Refusal, TenantId,
    event::{Fact, TenantCreated},
    settings::{Document, Layer, Settings},
    tenant::Tenant,
};
use gatebook_store::{Log, Stream};
use parking_lot::RwLock;
use uuid::Uuid;

use crate::{Call, Commands, Failure, Idempotency, failure::until_committed};

/// A change of settings must reach every node within a second.
const RECENT: Duration = Duration::from_millis(500);

/// A tenant as the log last showed it.
pub struct TenantView {
    pub log: Log,
    pub settings: Settings,
    pub(crate) stream: Stream<Tenant>,
}

impl TenantView {
    pub fn state(&self) -> &Tenant {
        self.stream.state()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    /// Checked against the log within the last half second.
    Recent,
    /// Checked now. Keys need this, so that a revoked one stops at once on every node.
    Current,
}

#[derive(Default)]
pub(crate) struct TenantCache(RwLock<HashMap<TenantId, (Arc<TenantView>, Instant)>>);

impl TenantCache {
    fn keep(&self, view: &Arc<TenantView>, checked_at: Instant) {
        let mut cache = self.0.write();
        let id = view.log.tenant();
        if cache.get(id).is_none_or(|(known, _)| known.stream.version() <= view.stream.version()) {
            cache.insert(id.clone(), (Arc::clone(view), checked_at));
        }
    }
}

impl Commands {
    pub async fn tenant(
        &self,
        id: &TenantId,
        freshness: Freshness,
    ) -> Result<Option<Arc<TenantView>>, Failure> {
        let (cached, checked_at) = (self.0.tenants.0.read().get(id).cloned(), Instant::now());
        let view = match cached {
            Some((view, at)) if freshness == Freshness::Recent && at.elapsed() < RECENT => {
                return Ok(Some(view));
            }
            Some((view, _)) if view.log.is_current(&view.stream).await? => Some(view),
            _ => self.load_tenant(id).await?,
        };
        Ok(view.inspect(|view| self.0.tenants.keep(view, checked_at)))
    }

    /// Writes nothing unless the settings can work.
    pub async fn create_tenant(
        &self,
        origin: &Origin,
        id: &TenantId,
        layers: &[(Layer, Document)],
        idempotency: &Idempotency,
    ) -> Result<Arc<TenantView>, Failure> {
        self.require_real_keys(layers.iter().map(|(_, document)| document))?;
        let facts = Tenant::default().layers.replace(layers).map_err(Refusal::InvalidSettings)?;
        let log = self.store().create_log(id).await?;
        until_committed(|| async {
            let mut stream = log.load_tenant().await?;
            if stream.state().created_at.is_some() {
                idempotency.made(&log).await?.ok_or(Refusal::TenantExists)?;
                return self.remember(&log, stream);
            }
            let mut change = log.change(origin, self.now()).await?;
            for fact in [TenantCreated {}.into()].into_iter().chain(facts.iter().cloned()) {
                change.record_tenant(&mut stream, fact)?;
            }
            idempotency.keep(&log, &mut change, Uuid::nil())?;
            change.commit().await?;
            self.remember(&log, stream)
        })
        .await
    }

    /// Puts a state that was just committed into force on this node.
    pub(crate) fn remember(
        &self,
        log: &Log,
        stream: Stream<Tenant>,
    ) -> Result<Arc<TenantView>, Failure> {
        let view = view(log.clone(), stream)?;
        self.0.tenants.keep(&view, Instant::now());
        Ok(view)
    }

    async fn load_tenant(&self, id: &TenantId) -> Result<Option<Arc<TenantView>>, Failure> {
        let Some(log) = self.store().log(id).await? else { return Ok(None) };
        let stream = log.load_tenant().await?;
        stream.state().created_at.map(|_| view(log, stream)).transpose()
    }
}

impl Call {
    pub(crate) async fn change_tenant(
        &self,
        decide: impl Fn(&Tenant) -> Result<Option<Fact>, Refusal>,
    ) -> Result<Arc<TenantView>, Failure> {
        Ok(self.add_to_tenant(Uuid::nil(), decide).await?.1)
    }

    /// Returns `id`, or that of what an earlier request with the same `Idempotency-Key` made.
    pub(crate) async fn add_to_tenant(
        &self,
        id: Uuid,
        decide: impl Fn(&Tenant) -> Result<Option<Fact>, Refusal>,
    ) -> Result<(Uuid, Arc<TenantView>), Failure> {
        let log = self.log();
        until_committed(|| async {
            let mut stream = log.load_tenant().await?;
            if let Some(made) = self.idempotency.made(log).await? {
                return Ok((made, self.commands.remember(log, log.load_tenant().await?)?));
            }
            if let Some(fact) = decide(stream.state())? {
                let mut change = self.change().await?;
                change.record_tenant(&mut stream, fact)?;
                self.idempotency.keep(log, &mut change, id)?;
                change.commit().await?;
            }
            Ok((id, self.commands.remember(log, stream)?))
        })
        .await
    }
}

fn view(log: Log, stream: Stream<Tenant>) -> Result<Arc<TenantView>, Failure> {
    let settings = stream.state().layers.resolve().map_err(|faults| {
        Failure::Internal(format!("the settings of {} cannot be read: {faults:?}", log.tenant()))
    })?;
    Ok(Arc::new(TenantView { log, settings, stream }))
}
