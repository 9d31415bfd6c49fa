//! The short queries that a sign-in waits for, beside its lookups and commits. They have connections of
//! their own, so that they never wait behind an auditor's, and run on the store's thread, so that a
//! busy HTTP worker holds none of those connections.

use sqlx::PgPool;
use tokio::sync::oneshot;

use crate::{Store, StoreError, bounded};

pub(crate) const CONNECTIONS: u32 = 2;

impl Store {
    pub(crate) async fn promptly<T, Query>(
        &self,
        query: impl FnOnce(PgPool) -> Query,
    ) -> Result<T, StoreError>
    where
        T: Send + 'static,
        Query: Future<Output = sqlx::Result<T>> + Send + 'static,
    {
        let (query, (reply, result)) = (query(self.0.reserve.clone()), oneshot::channel());
        self.0.thread.spawn(async move { drop(reply.send(bounded(query).await)) });
        result.await.map_err(|_| StoreError::Unavailable("queries have stopped".to_owned()))?
    }
}
