use gatebook_commands::{Call, Failure};
use gatebook_domain::{
    Identifier, Network, Position, Refusal, Time, UserId,
    event::{Event, ExportFormat, Outcome, RecordedFilter},
    times,
};
use gatebook_store::Reading;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

/// Serde cannot both flatten a struct and refuse unknown fields, so the filters are written into each query.
macro_rules! query_with_filters {
    ($name:ident { $($(#[$meta:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Default, Deserialize, IntoParams)]
        #[into_params(parameter_in = Query)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// An event type, or several with commas between them.
            #[serde(rename = "type")]
            types: Option<String>,
            pub user_id: Option<UserId>,
            /// An email address or username, registered or not, in any spelling.
            identifier: Option<Identifier>,
            /// An address or a CIDR range.
            ip: Option<Network>,
            outcome: Option<Outcome>,
            /// An RFC 3339 time or a date (UTC). The instant is included.
            from: Option<String>,
            /// An RFC 3339 time, which is not included, or a date (UTC), whose whole day is.
            to: Option<String>,
            #[param(inline)]
            pub order: Option<Order>,
            $($(#[$meta])* pub $field: $type,)*
        }

        impl $name {
            pub(crate) async fn filter(&self, call: &Call) -> Result<Filter, Failure> {
                let (from, before) = times::range(self.from.as_deref(), self.to.as_deref())?;
                let Self { user_id, ip, outcome, .. } = *self;
                let types = known_types(self.types.as_deref())?;
                let filter = Filter { types, user_id, ip, outcome, from, before, ..Filter::default() };
                filter.with_identifier(call, self.identifier.clone()).await
            }
        }
    };
}

query_with_filters!(EventQuery {
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    cursor: Option<String>,
});

query_with_filters!(ExportQuery {
    /// `jsonl` unless given.
    #[param(inline, value_type = Option<ExportFormat>)]
    format: Option<ExportFormat>,
});

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Asc,
    Desc,
}

#[derive(Default, PartialEq)]
pub(crate) struct Filter {
    pub(crate) types: Vec<&'static str>,
    pub(crate) user_id: Option<UserId>,
    pub(crate) identifier: Option<Identifier>,
    /// The user with that identifier.
    pub(crate) owner: Option<UserId>,
    /// Whether their events may be under a second name.
    pub(crate) has_other_names: bool,
    pub(crate) ip: Option<Network>,
    pub(crate) outcome: Option<Outcome>,
    pub(crate) from: Option<Time>,
    pub(crate) before: Option<Time>,
}

fn known_types(list: Option<&str>) -> Result<Vec<&'static str>, Refusal> {
    let types = list.iter().flat_map(|list| list.split(',')).map(Event::known_type);
    types.collect::<Result<_, _>>().map_err(|rule| Refusal::invalid("type", rule))
}

impl Filter {
    pub(crate) async fn with_identifier(
        mut self,
        call: &Call,
        identifier: Option<Identifier>,
    ) -> Result<Self, Failure> {
        if let Some(identifier) = &identifier {
            let user = call.log().find_user(identifier).await?;
            self.owner = user.as_ref().and_then(|it| it.user_id());
            self.has_other_names = user.is_some_and(|it| it.state().has_had_other_names);
        }
        Ok(Self { identifier, ..self })
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn reading(&self) -> Reading {
        if self.is_empty() { Reading::Events } else { Reading::ReadModels }
    }

    /// Whether it goes by personal fields.
    pub(crate) fn is_personal(&self) -> bool {
        self.identifier.is_some() || self.ip.is_some()
    }

    /// What makes two reads the same. Times are left out, since a poller moves them on.
    pub(crate) fn subject(&self) -> String {
        let name = self.identifier.as_ref().map(Identifier::as_str);
        let address = self.ip.map(|ip| ip.to_string());
        format!("{:?} {:?} {name:?} {address:?} {:?}", self.types, self.user_id, self.outcome)
    }

    pub(crate) fn recorded(&self, first_found: Option<&Position>) -> RecordedFilter {
        RecordedFilter {
            types: self.types.iter().map(ToString::to_string).collect(),
            user_id: self.user_id.or(self.owner),
            by_identifier: self.identifier.is_some(),
            ip_prefix: self.ip.map(|ip| ip.range().prefix_len()),
            first_found: first_found.copied().filter(|_| self.is_personal()),
            outcome: self.outcome,
            from: self.from,
            to: self.before,
            at: None,
        }
    }
}
