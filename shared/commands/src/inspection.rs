//! Recording that someone looked at the history.

use gatebook_domain::{
    UserId,
    event::{Event, Fact, Personal},
};

use crate::{Call, Failure};

impl Call {
    /// `searched` is sealed under the key of the `person` that it leads to, or else under the day's.
    pub async fn record_inspection(
        &self,
        event: Event,
        searched: Vec<String>,
        person: Option<UserId>,
    ) -> Result<(), Failure> {
        let account = match person.filter(|_| !searched.is_empty()) {
            Some(user) => self.log().load_user(user).await?,
            None => None,
        };
        let mut change = self.change().await?;
        let fact = Fact::from(event).with_personal(Personal { searched, ..Personal::default() });
        change.note_under(account.as_ref(), &fact)?;
        Ok(change.commit().await?)
    }
}
