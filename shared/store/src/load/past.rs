//! Streams from their first event, for state as it once was. Snapshots hold only the present.

use std::ops::ControlFlow;

use gatebook_domain::{
    Position, SessionId, State, Time,
    account::{Account, session::Session},
    event::Fact,
    tenant::Tenant,
};

use crate::{
    Log, StoreError, Stream,
    integrity::{StoredEvent, select_events},
    load::stream::TENANT_STREAM,
};

const BATCH: i64 = 1000;

/// What is known of a tenant whose own stream cannot be loaded.
pub struct TenantBeforeDamage {
    pub stream: Stream<Tenant>,
    /// Whether nothing true is missing from it, because the damage is only rows that were added at the end.
    pub is_whole: bool,
}

impl Log {
    /// The state after the events up to and including this instant.
    pub async fn state_at<S: State>(&self, of: &Stream<S>, at: Time) -> Result<S, StoreError> {
        self.state_while(of, |_, time| time <= at).await
    }

    pub async fn state_before<S: State>(
        &self,
        of: &Stream<S>,
        position: Position,
    ) -> Result<S, StoreError> {
        self.state_while(of, |at, _| at < position).await
    }

    pub async fn tenant_before(&self, position: Position) -> Result<Tenant, StoreError> {
        self.state_before(&self.tenant_stream(), position).await
    }

    async fn state_while<S: State>(
        &self,
        of: &Stream<S>,
        counts: impl Fn(Position, Time) -> bool,
    ) -> Result<S, StoreError> {
        let mut state = S::default();
        let apply = |position, fact: Fact, time| {
            if !counts(position, time) {
                return ControlFlow::Break(());
            }
            state.apply(&fact, time);
            ControlFlow::Continue(())
        };
        self.replay(of, apply).await?;
        Ok(state)
    }

    pub async fn tenant_at(&self, at: Time) -> Result<Tenant, StoreError> {
        self.state_at(&self.tenant_stream(), at).await
    }

    pub async fn session_at(
        &self,
        account: &Stream<Account>,
        id: SessionId,
        at: Time,
    ) -> Result<Session, StoreError> {
        self.state_at(&account.owned_stream(id.0), at).await
    }

    /// Every change of the tenant's settings, keys and address rules.
    pub async fn tenant_history(&self) -> Result<Vec<(Position, Fact, Time)>, StoreError> {
        let mut history = Vec::new();
        let keep = |position, fact, time| {
            history.push((position, fact, time));
            ControlFlow::Continue(())
        };
        self.replay(&self.tenant_stream(), keep).await?;
        Ok(history)
    }

    pub(crate) fn tenant_stream(&self) -> Stream<Tenant> {
        Stream::empty(TENANT_STREAM, None, Some(self.keys.own.clone()), self.store.trust())
    }

    pub(crate) async fn replay<S: State>(
        &self,
        of: &Stream<S>,
        mut each: impl FnMut(Position, Fact, Time) -> ControlFlow<()>,
    ) -> Result<(), StoreError> {
        let mut stream = of.owned_stream::<S>(of.id);
        loop {
            let events = self.events_after(&stream).await?;
            for event in &events {
                let (fact, time) = stream.next(self, event)?;
                if each(event.position, fact, time).is_break() {
                    return Ok(());
                }
            }
            if events.len() < BATCH as usize {
                return Ok(());
            }
        }
    }

    /// The tenant as its events have it up to the first that cannot be believed.
    pub async fn tenant_before_damage(&self) -> Result<TenantBeforeDamage, StoreError> {
        let mut stream = self.tenant_stream();
        loop {
            let events = self.events_after(&stream).await?;
            for (index, event) in events.iter().enumerate() {
                let Ok((fact, time)) = stream.next(self, event) else {
                    let signed_size = self.signed_size().await?;
                    let was_added =
                        |it: &StoredEvent| !it.is_authentic && it.position >= signed_size;
                    let is_whole =
                        events[index..].iter().all(was_added) && events.len() < BATCH as usize;
                    return Ok(TenantBeforeDamage { stream, is_whole });
                };
                stream.state.apply(&fact, time);
            }
            if events.len() < BATCH as usize {
                return Ok(TenantBeforeDamage { stream, is_whole: true });
            }
        }
    }

    async fn events_after<S>(&self, stream: &Stream<S>) -> Result<Vec<StoredEvent>, StoreError> {
        let query = select_events!(
            "WHERE tenant = $1 AND stream = $2 AND sequence > $3 ORDER BY sequence LIMIT $4"
        );
        let query =
            query.bind(self.tenant.as_str()).bind(stream.id).bind(stream.version).bind(BATCH);
        self.fetch_events(self.store.pool(), query).await
    }
}
