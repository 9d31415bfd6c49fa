//! Events with what a reader needs in order to check them. `docs/proofs.md` specifies the form.

use data_encoding::BASE64;
use gatebook_domain::{Actor, EventId, Position, RequestId, TenantId, Time, UserId};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{Log, StoreError, append::leaf::Leaf, bounded, load::read::Access};

#[derive(Serialize)]
pub struct Disclosure {
    pub position: Position,
    /// None if the leaf is damaged. It is handed over all the same, so that a verifier can name it.
    #[serde(flatten)]
    shown: Option<Shown>,
    pub leaf: String,
    /// The event that accounts for `personal` being null.
    #[serde(skip)]
    pub withheld_by: Option<EventId>,
}

/// An event as it was stored, in whichever version that was.
#[derive(Serialize)]
struct Shown {
    id: EventId,
    #[serde(rename = "type")]
    type_name: String,
    version: u32,
    time: Time,
    tenant: TenantId,
    user_id: Option<UserId>,
    actor: Actor,
    request_id: RequestId,
    data: Box<RawValue>,
    personal: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    personal_key: Option<String>,
}

impl Log {
    /// An event that is missing is left out, which shows as a gap.
    pub async fn disclose(&self, positions: &[Position]) -> Result<Vec<Disclosure>, StoreError> {
        let mut connection = self.database().pool().acquire().await?;
        let rows = self.rows_at(&mut connection, positions).await?;
        let leaves: Vec<_> = rows.iter().map(|row| Leaf::parse(&row.leaf).ok()).collect();
        let access = self.access(&mut connection, &rows, &leaves).await?;
        let disclosures =
            rows.iter().zip(leaves).zip(access).map(|((row, leaf), access)| Disclosure {
                position: row.position,
                shown: leaf.map(|leaf| shown(leaf, &access)),
                leaf: BASE64.encode(&row.leaf),
                withheld_by: if let Access::Withheld(by) = access { by.map(EventId) } else { None },
            });
        Ok(disclosures.collect())
    }

    /// An event's position, and its leaf in base64.
    pub async fn find_leaf(&self, id: EventId) -> Result<Option<(Position, String)>, StoreError> {
        let query =
            sqlx::query_as("SELECT position, leaf FROM events WHERE tenant = $1 AND id = $2");
        let row: Option<(Position, Vec<u8>)> = bounded(
            query.bind(self.tenant.as_str()).bind(id.0).fetch_optional(self.database().pool()),
        )
        .await?;
        Ok(row.map(|(position, leaf)| (position, BASE64.encode(&leaf))))
    }
}

fn shown(leaf: Leaf, access: &Access) -> Shown {
    let opened = if let Access::Open(key) = access { leaf.disclose(key).ok() } else { None };
    let (personal, personal_key) = opened.unzip();
    let Leaf { id, type_name, version, time, tenant, user_id, actor, request_id, data, .. } = leaf;
    let personal_key = personal_key.flatten();
    Shown {
        id,
        type_name,
        version,
        time,
        tenant,
        user_id,
        actor,
        request_id,
        data,
        personal,
        personal_key,
    }
}
