use gatebook_domain::{
    EventId, Refusal,
    account::administration::checked_reason,
    event::{AlertAcknowledged, Event, Fact},
    tenant::permissions::AcknowledgeAlerts,
};

use crate::{Failure, Permitted};

/// The reason may speak of the alert's user, so it is sealed under their key, and dropped if
/// they have been erased. With no user it is the tenant's own note, and is kept.
pub async fn acknowledge(
    call: &Permitted<AcknowledgeAlerts>,
    alert_id: EventId,
    reason: Option<&str>,
) -> Result<(), Failure> {
    let fact = Fact::from(AlertAcknowledged { alert_id }).because(checked_reason(reason)?);
    let alert = call
        .log()
        .find_event(alert_id)
        .await?
        .filter(|it| matches!(it.data, Event::AlertRaised(_)));
    let mut change = call.change().await?;
    match alert.ok_or(Refusal::NotFound("alert"))?.user_id {
        Some(user) => match call.log().load_user(user).await? {
            Some(account) => change.note_under(Some(&account), &fact)?,
            None => change.note_policy(&fact.because(None))?,
        },
        None => change.note_policy(&fact)?,
    }
    Ok(change.commit().await?)
}
