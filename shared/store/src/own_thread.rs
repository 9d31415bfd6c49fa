//! Every request waits for the writer and the lookups. They have a thread to themselves, so that they
//! never wait while a follower of the log works through a batch.

use tokio::{
    runtime::{Builder, Handle},
    sync::oneshot,
};

use crate::StoreError;

/// It ends when this is dropped.
pub(crate) struct OwnThread {
    runtime: Handle,
    _running: oneshot::Sender<()>,
}

impl OwnThread {
    pub(crate) fn start() -> Result<Self, StoreError> {
        let failed =
            |error| StoreError::Unavailable(format!("a thread cannot be started: {error}"));
        let (runtime, (running, dropped)) = (
            Builder::new_current_thread().enable_all().build().map_err(failed)?,
            oneshot::channel(),
        );
        let own = Self { runtime: runtime.handle().clone(), _running: running };
        std::thread::Builder::new()
            .name("store".to_owned())
            .spawn(move || runtime.block_on(dropped))
            .map_err(failed)?;
        Ok(own)
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }
}
