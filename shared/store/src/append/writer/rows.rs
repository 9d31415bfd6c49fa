//! The arguments of `append_authenticated`, as the migrations declare them.

use chrono::{DateTime, Utc};
use uuid::Uuid;

macro_rules! rows {
    ($($list:ident: $name:ident as $type_name:literal { $($field:ident: $type:ty),* })*) => {
        $(
            #[derive(sqlx::Type)]
            #[sqlx(type_name = $type_name)]
            pub(crate) struct $name {
                pub(crate) change: i32,
                pub(crate) tenant: String,
                $(pub(crate) $field: $type,)*
            }
        )*

        #[derive(Default)]
        pub(crate) struct Rows {
            $(pub(crate) $list: Vec<$name>,)*
        }

        impl Rows {
            /// Adds one change's rows to a batch, under its number there.
            pub(super) fn add(&mut self, change: i32, rows: Self) {
                $(self.$list.extend(rows.$list.into_iter().map(|row| $name { change, ..row }));)*
            }
        }
    };
}

rows! {
    guards: GuardRow as "append_guard" { stream: Uuid, version: i64 }
    swaps: SwapRow as "append_swap" {
        id: Uuid, seen: Option<Uuid>, revision: Option<Uuid>,
        kind: String, due: DateTime<Utc>, body: Vec<u8>
    }
    claims: ClaimRow as "append_claim" { tag: Uuid, stream: Option<Uuid>, registered: bool }
    keys: KeyRow as "append_key" { name: String, wrapped: Option<Vec<u8>>, deleted_by: Option<Uuid> }
    snapshots: SnapshotRow as "append_snapshot" {
        stream: Uuid, sequence: i64, format: i32, body: Vec<u8>
    }
    events: EventRow as "append_authenticated_event" {
        id: Uuid, stream: Option<Uuid>, sequence: Option<i64>, leaf: Vec<u8>, mac_key: Vec<u8>
    }
}

impl Rows {
    /// The streams, pending rows and claims that these rows depend on.
    pub(super) fn touched(&self) -> impl Iterator<Item = Uuid> {
        let streams = self.guards.iter().map(|row| row.stream);
        streams
            .chain(self.swaps.iter().map(|row| row.id))
            .chain(self.claims.iter().map(|row| row.tag))
    }
}
