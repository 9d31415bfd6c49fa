//! Structured CloudEvents 1.0.

use gatebook_broker::{Message, Topic};
use gatebook_domain::{
    Position, TenantId, Time, UserId, event::Event, settings::FeedSettings, tenant::Tenant,
};
use gatebook_store::{Entry, StoreError};
use serde::Serialize;
use utoipa::ToSchema;

pub(crate) const CHECKPOINT_TYPE: &str = "CheckpointSigned";

#[derive(Serialize)]
struct CloudEvent<'a, Data> {
    specversion: &'static str,
    id: &'a str,
    source: String,
    #[serde(rename = "type")]
    type_name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<UserId>,
    datacontenttype: &'static str,
    /// A string, because the format's integers have 32 bits.
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<String>,
    data: Data,
}

/// It is no event of the log, and has no position.
#[derive(Serialize, ToSchema)]
pub(crate) struct CheckpointSigned<'a> {
    pub(crate) tenant: &'a TenantId,
    pub(crate) size: i64,
    /// The signed note.
    pub(crate) checkpoint: &'a str,
}

impl<'a, Data: Serialize> CloudEvent<'a, Data> {
    fn new(id: &'a str, source: String, type_name: &str, data: Data) -> Self {
        Self {
            specversion: "1.0",
            id,
            source,
            type_name: format!("gatebook.{type_name}"),
            time: None,
            subject: None,
            datacontenttype: "application/json",
            position: None,
            data,
        }
    }

    fn routed(&self, routing_key: String) -> Result<Message, StoreError> {
        Ok(Message { routing_key, id: self.id.to_owned(), body: serde_json::to_vec(self)? })
    }
}

pub(crate) fn of_events(
    entries: Vec<Entry>,
    topic: Topic,
    (state, settings): (&Tenant, &FeedSettings),
) -> Result<Vec<Message>, StoreError> {
    let message = |mut entry: Entry| {
        entry.personal.take_if(|_| !settings.personal);
        let (id, tenant) = (entry.id.to_string(), &entry.tenant);
        let routing_key = match (&entry.data, topic) {
            (Event::AlertRaised(it), Topic::Alerts) => {
                format!("{tenant}.{}.{}", it.severity.as_str(), it.rule.as_str())
            }
            _ => format!("{tenant}.{}", entry.type_name),
        };
        let (time, subject, position) =
            (Some(entry.time), entry.user_id, Some(entry.position.to_string()));
        CloudEvent {
            time,
            subject,
            position,
            ..CloudEvent::new(&id, source(tenant, state, entry.position), entry.type_name, &entry)
        }
        .routed(routing_key)
    };
    entries.into_iter().map(message).collect()
}

/// Its id has the root in it, so that a second checkpoint of the same size is not dropped as a repeat.
pub(crate) fn of_checkpoint(
    signed: &CheckpointSigned<'_>,
    state: &Tenant,
) -> Result<Message, StoreError> {
    let root: String =
        signed.checkpoint.lines().nth(2).unwrap_or_default().chars().take(44).collect();
    let id = format!("checkpoint-{}-{root}", signed.size);
    CloudEvent::new(&id, source(signed.tenant, state, signed.size - 1), CHECKPOINT_TYPE, signed)
        .routed(signed.tenant.to_string())
}

fn source(tenant: &TenantId, state: &Tenant, position: Position) -> String {
    state.name_at(&format!("/gatebook/{tenant}"), position)
}
