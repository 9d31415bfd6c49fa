use chrono::{NaiveDate, NaiveTime};
use gatebook_domain::{
    Identifier, Network, Refusal, Time, UserId,
    event::{Event, Outcome},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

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
            from: query.from.map(|text| instant("from", &text, 0)).transpose()?,
            before: query.to.map(|text| instant("to", &text, 86_400)).transpose()?,
        })
    }
}

/// A date stands for the instant that is `into_day` seconds after its start.
fn instant(field: &str, text: &str, into_day: u32) -> Result<Time, Refusal> {
    if let Some(date) = text
        .parse::<NaiveDate>()
        .ok()
        .filter(|_| text.len() == 10 && text.starts_with(|c: char| c.is_ascii_digit()))
    {
        return Ok(Time::from(date.and_time(NaiveTime::MIN).and_utc()) + into_day);
    }
    // The `+` of a zone arrives as a space when it was not escaped.
    let repaired = text.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"));
    text.parse()
        .or_else(|rule| repaired.ok_or(rule)?.parse())
        .map_err(|rule: &str| Refusal::invalid(field, format!("{rule}, or a date")))
}
