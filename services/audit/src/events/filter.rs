use gatebook_domain::{
    Identifier, Network, Refusal, Time, UserId,
    event::{Event, Outcome},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::times;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct EventQuery {
    /// An event type, or several with commas between them.
    #[serde(rename = "type")]
    types: Option<String>,
    user_id: Option<UserId>,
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
    pub(super) order: Option<Order>,
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub(super) limit: Option<u32>,
    pub(super) cursor: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Order {
    #[default]
    Asc,
    Desc,
}

#[derive(Default, PartialEq)]
pub(super) struct Filter {
    pub(super) types: Vec<&'static str>,
    pub(super) user_id: Option<UserId>,
    pub(super) identifier: Option<Identifier>,
    /// The user with that identifier, if they have a second name that their events may be under.
    pub(super) owner: Option<UserId>,
    pub(super) ip: Option<Network>,
    pub(super) outcome: Option<Outcome>,
    pub(super) from: Option<Time>,
    pub(super) before: Option<Time>,
}

impl TryFrom<EventQuery> for Filter {
    type Error = Refusal;

    fn try_from(query: EventQuery) -> Result<Self, Refusal> {
        let EventQuery { user_id, identifier, ip, outcome, .. } = query;
        let types = query.types.iter().flat_map(|list| list.split(',')).map(Event::known_type);
        Ok(Self {
            types: types
                .collect::<Result<_, _>>()
                .map_err(|rule| Refusal::invalid("type", rule))?,
            user_id,
            identifier,
            owner: None,
            ip,
            outcome,
            from: times::start(query.from.as_deref())?,
            before: times::end(query.to.as_deref())?,
        })
    }
}
