//! Recording that someone looked at the history.

use gatebook_domain::event::Event;

use crate::{Call, Failure};

impl Call {
    /// It belongs to no user, so it does not show in the history of the person who was looked for.
    pub async fn record_inspection(&self, event: impl Into<Event>) -> Result<(), Failure> {
        let mut change = self.change().await?;
        change.note_policy(&event.into().into())?;
        Ok(change.commit().await?)
    }
}
