//! Work that runs to its end even if the caller hangs up, so that hanging up can hide no guess.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;

use crate::{Call, Commands};

/// The work whose callers have hung up.
pub(crate) struct DetachedWork {
    tasks: TaskTracker,
    runtime: Handle,
}

impl DetachedWork {
    pub(crate) fn on_this_runtime() -> Self {
        Self { tasks: TaskTracker::new(), runtime: Handle::current() }
    }

    pub(crate) async fn finish(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }
}

/// The work runs in the request's own task, and moves to a task of its own only if that one is dropped.
struct Detached<T: Send + 'static> {
    work: Option<Pin<Box<dyn Future<Output = T> + Send>>>,
    commands: Commands,
}

pub(crate) fn detach<T, Work>(
    call: Call,
    work: impl FnOnce(Call) -> Work,
) -> impl Future<Output = T>
where
    T: Send + 'static,
    Work: Future<Output = T> + Send + 'static,
{
    Detached { commands: call.commands.clone(), work: Some(Box::pin(work(call))) }
}

impl<T: Send + 'static> Future for Detached<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        // Taken out meanwhile, so that work which panics is not polled again.
        let Some(mut work) = self.work.take() else { return Poll::Pending };
        let polled = work.as_mut().poll(context);
        self.work = polled.is_pending().then_some(work);
        polled
    }
}

impl<T: Send + 'static> Drop for Detached<T> {
    fn drop(&mut self) {
        if let Some(work) = self.work.take() {
            let DetachedWork { tasks, runtime } = &self.commands.0.detached;
            tasks.spawn_on(work, runtime);
        }
    }
}
