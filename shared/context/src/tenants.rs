//! Each tenant's settings, keys and address rules, kept in memory and checked against the log.

use std::{collections::HashMap, sync::Arc, time::Duration};

use gatebook_domain::{
    TenantId,
    settings::{FeedSettings, Settings},
    tenant::Tenant,
};
use gatebook_store::{Log, StoreError, Stream, TenantBeforeDamage};
use parking_lot::RwLock;
use tokio::time::Instant;

use crate::NodeContext;

/// A change of settings must reach every node within a second.
const RECENT: Duration = Duration::from_millis(500);

/// A tenant as the log last showed it.
pub struct TenantView {
    pub log: Log,
    pub settings: Settings,
    pub stream: Stream<Tenant>,
    /// Set if some of the tenant's true events cannot be read, so that its keys and staff are not known.
    pub is_partial: bool,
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

impl NodeContext {
    pub async fn tenant(
        &self,
        id: &TenantId,
        freshness: Freshness,
    ) -> Result<Option<Arc<TenantView>>, StoreError> {
        let cached = self.0.tenants.0.read().get(id).cloned();
        let checked_at = self.clock().instant();
        let view = match cached {
            Some((view, at)) if freshness == Freshness::Recent && checked_at < at + RECENT => {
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

    /// Puts a state that was just committed into force on this node.
    pub fn remember_tenant(
        &self,
        log: &Log,
        stream: Stream<Tenant>,
    ) -> Result<Arc<TenantView>, StoreError> {
        let view = Arc::new(view(log.clone(), stream)?);
        self.0.tenants.keep(&view, self.clock().instant());
        Ok(view)
    }
}

fn view(log: Log, stream: Stream<Tenant>) -> Result<TenantView, StoreError> {
    let settings = stream.state().layers.resolve().map_err(|faults| {
        StoreError::Damaged(format!("the settings of {} cannot be read: {faults:?}", log.tenant()))
    })?;
    Ok(TenantView { log, settings, stream, is_partial: false })
}
