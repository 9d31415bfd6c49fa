//! Streams from their first event, for state as it once was. Snapshots hold only the present.

use std::ops::ControlFlow;

use gatebook_domain::{
    Position, SessionId, State, Time, account::Account, event::Fact, session::Session,
    tenant::Tenant,
};

use crate::{Log, StoreError, Stream, bounded, stream::TENANT_STREAM};

const BATCH: i64 = 1000;

impl Log {
    /// The state after the events up to and including this instant.
    pub async fn state_at<S: State>(&self, of: &Stream<S>, at: Time) -> Result<S, StoreError> {
        self.state_while(of, |_, time| time <= at).await
    }

    pub async fn tenant_before(&self, position: Position) -> Result<Tenant, StoreError> {
        self.state_while(&self.tenant_stream(), |at, _| at < position).await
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
        self.state_at(&Stream::empty(id.0, account.user_id, account.key.clone()), at).await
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
        Stream::empty(TENANT_STREAM, None, Some(self.keys.own.clone()))
    }

    pub(crate) async fn replay<S: State>(
        &self,
        of: &Stream<S>,
        mut each: impl FnMut(Position, Fact, Time) -> ControlFlow<()>,
    ) -> Result<(), StoreError> {
        let mut stream = Stream::<S>::empty(of.id, of.user_id, of.key.clone());
        loop {
            let query = sqlx::query_as(
                "SELECT position, sequence, leaf FROM events
                 WHERE tenant = $1 AND stream = $2 AND sequence > $3 ORDER BY sequence LIMIT $4",
            );
            let query =
                query.bind(self.tenant.as_str()).bind(stream.id).bind(stream.version).bind(BATCH);
            let rows: Vec<(Position, i64, Vec<u8>)> =
                bounded(query.fetch_all(self.store.pool())).await?;
            for (position, sequence, bytes) in &rows {
                let (fact, time) = stream.next(self, *sequence, bytes)?;
                if each(*position, fact, time).is_break() {
                    return Ok(());
                }
            }
            if rows.len() < BATCH as usize {
                return Ok(());
            }
        }
    }
}
