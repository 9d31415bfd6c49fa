//! Creating tenants, and keeping each one's settings and keys at hand.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use gatebook_domain::{
    Origin, Refusal, TenantId,
    event::{Fact, TenantCreated},
    settings::{Document, FeedSettings, Layer, Settings},
    tenant::Tenant,
};
use gatebook_store::{Log, StoreError, Stream, TenantBeforeDamage};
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
    /// Set if some of the tenant's true events cannot be read, so that its keys and staff are not known.
    pub(crate) is_partial: bool,
}

impl TenantView {
    pub fn state(&self) -> &Tenant {
        self.stream.state()
    }

    /// Where some settings are not known, the feed leaves personal fields out.
    pub fn feed_settings(&self) -> FeedSettings {
        FeedSettings { personal: self.settings.feed.personal && !self.is_partial }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    /// Checked against the log within the last half second.
    Recent,
    /// Checked now. Keys need this, so that a revoked one stops at once on every node.
    Current,
    /// Like `Current`, for reading the history. If the tenant's own events are damaged, it is the state
    /// before the damage, so that auditors and consumers still get to see the alarm.
    ForAudit,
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
            _ => {
                let Some(log) = self.store().log(id).await? else { return Ok(None) };
                match log.load_tenant().await {
                    Err(StoreError::Damaged(_)) if freshness == Freshness::ForAudit => {
                        let TenantBeforeDamage { stream, is_whole } =
                            log.tenant_before_damage().await?;
                        return Ok(Some(Arc::new(TenantView {
                            is_partial: !is_whole,
                            ..view(log, stream)?
                        })));
                    }
                    Ok(stream) if stream.state().created_at.is_none() => None,
                    stream => Some(Arc::new(view(log, stream?)?)),
                }
            }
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
        let view = Arc::new(view(log.clone(), stream)?);
        self.0.tenants.keep(&view, Instant::now());
        Ok(view)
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

fn view(log: Log, stream: Stream<Tenant>) -> Result<TenantView, Failure> {
    let settings = stream.state().layers.resolve().map_err(|faults| {
        Failure::Internal(format!("the settings of {} cannot be read: {faults:?}", log.tenant()))
    })?;
    Ok(TenantView { log, settings, stream, is_partial: false })
}
