//! The ends of a range of time, as people type them.

use chrono::{NaiveDate, NaiveTime, TimeDelta};

use crate::{Refusal, Time};

fn start(from: Option<&str>) -> Result<Option<Time>, Refusal> {
    from.map(|text| instant("from", text, 0)).transpose()
}

/// The first instant past the range.
fn end(to: Option<&str>) -> Result<Option<Time>, Refusal> {
    to.map(|text| instant("to", text, 86_400)).transpose()
}

/// Both ends.
pub fn range(
    from: Option<&str>,
    to: Option<&str>,
) -> Result<(Option<Time>, Option<Time>), Refusal> {
    match (start(from)?, end(to)?) {
        (Some(from), Some(to)) if to < from => {
            Err(Refusal::invalid("to", "must not be before `from`"))
        }
        range => Ok(range),
    }
}

/// A date stands for its last instant, or for now if that has yet to come.
pub fn moment(at: &str, now: Time) -> Result<Time, Refusal> {
    match (instant("at", at, 0)?, instant("at", at, 86_400)?) {
        (start, end) if start == end => Ok(start),
        (start, end) => Ok(Time::from(end.utc() - TimeDelta::microseconds(1)).min(now.max(start))),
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
