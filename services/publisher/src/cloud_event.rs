use gatebook_domain::{EventId, Time, UserId};
use gatebook_store::Entry;
use serde::Serialize;

/// A structured CloudEvents 1.0 message.
#[derive(Serialize)]
pub(crate) struct CloudEvent<'a> {
    specversion: &'static str,
    id: EventId,
    source: String,
    #[serde(rename = "type")]
    type_name: String,
    time: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<UserId>,
    datacontenttype: &'static str,
    /// A string, because the format's integers have 32 bits.
    position: String,
    data: &'a Entry,
}

impl<'a> From<&'a Entry> for CloudEvent<'a> {
    fn from(entry: &'a Entry) -> Self {
        Self {
            specversion: "1.0",
            id: entry.id,
            source: format!("/gatebook/{}", entry.tenant),
            type_name: format!("gatebook.{}", entry.type_name),
            time: entry.time,
            subject: entry.user_id,
            datacontenttype: "application/json",
            position: entry.position.to_string(),
            data: entry,
        }
    }
}
