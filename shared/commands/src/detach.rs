//! Work that runs to its end even if the caller hangs up, so that hanging up can hide no guess.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use crate::{Call, Commands};

/// It runs in the request's own task, and moves to a task of its own only if that one is dropped.
struct Detached<T: Send + 'static> {
    work: Option<Pin<Box<dyn Future<Output = T> + Send>>>,
    commands: Commands,
}

impl Call {
    pub(crate) fn detach<T, Work>(self, work: impl FnOnce(Self) -> Work) -> impl Future<Output = T>
    where
        T: Send + 'static,
        Work: Future<Output = T> + Send + 'static,
    {
        Detached { commands: self.commands.clone(), work: Some(Box::pin(work(self))) }
    }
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
            self.commands.0.tasks.spawn_on(work, &self.commands.0.runtime);
        }
    }
}
