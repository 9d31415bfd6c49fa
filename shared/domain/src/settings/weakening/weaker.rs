//! The ways in which a setting can be weaker. Each function gets the old value and the new one.

use serde::Serialize;

use super::{Found, Section};
use crate::{
    Network, Seconds,
    event::Rule,
    settings::{DemoLoginSettings, Provider},
};

/// For a setting that has no bearing on security.
pub(in crate::settings) fn never<T>(_: &T, _: &T, _: &mut Found) {}

/// For a setting that takes effect only through the plans of flows, which are compared as a whole.
pub(in crate::settings) fn by_the_flows<T>(_: &T, _: &T, _: &mut Found) {}

pub(in crate::settings) fn by_its_fields<T: Section>(old: &T, new: &T, found: &mut Found) {
    old.compare(new, found);
}

pub(in crate::settings) fn when_on(old: &bool, new: &bool, found: &mut Found) {
    when_higher(old, new, found);
}

pub(in crate::settings) fn when_off(old: &bool, new: &bool, found: &mut Found) {
    when_lower(old, new, found);
}

pub(in crate::settings) fn when_higher<T: PartialOrd + Serialize>(
    old: &T,
    new: &T,
    found: &mut Found,
) {
    if new > old {
        add_values(old, new, found);
    }
}

pub(in crate::settings) fn when_lower<T: PartialOrd + Serialize>(
    old: &T,
    new: &T,
    found: &mut Found,
) {
    if new < old {
        add_values(old, new, found);
    }
}

/// For a limit where 0 means none.
pub(in crate::settings) fn when_limit_is_lower(old: &u32, new: &u32, found: &mut Found) {
    if *new != 0 && (*old == 0 || new < old) {
        add_values(old, new, found);
    }
}

/// For a time where no value means never.
pub(in crate::settings) fn when_later(
    old: &Option<Seconds>,
    new: &Option<Seconds>,
    found: &mut Found,
) {
    if new.unwrap_or(Seconds::MAX) > old.unwrap_or(Seconds::MAX) {
        found.add_about_path("is later");
    }
}

/// For a value that names whom to trust. It may hold a secret, so it is not shown.
pub(in crate::settings) fn when_changed<T: PartialEq>(old: &T, new: &T, found: &mut Found) {
    if new != old {
        found.add_about_path("has changed");
    }
}

pub(in crate::settings) fn when_extended(old: &[String], new: &[String], found: &mut Found) {
    if new.iter().any(|entry| !old.contains(entry)) {
        found.add_about_path("has a new entry");
    }
}

pub(in crate::settings) fn when_wider(old: &[Network], new: &[Network], found: &mut Found) {
    if new.iter().any(|range| !old.iter().any(|known| known.range().contains(&range.range()))) {
        found.add_about_path("is wider");
    }
}

pub(in crate::settings) fn when_a_rule_is_off(old: &[Rule], new: &[Rule], found: &mut Found) {
    for rule in new.iter().filter(|rule| !old.contains(rule)) {
        found.add(format!("the rule {} is off", rule.as_str()));
    }
}

pub(in crate::settings) fn when_demo_login_is_on(
    old: &DemoLoginSettings,
    new: &DemoLoginSettings,
    found: &mut Found,
) {
    if new.is_on() && !old.is_on() {
        found.add("demo login is on");
    }
}

pub(in crate::settings) fn when_a_captcha_accepts_more(
    old: &[Provider],
    new: &[Provider],
    found: &mut Found,
) {
    // One under a new alias is held against each that there was.
    let is_laxer = |provider: &Provider| match old.iter().find(|it| it.alias() == provider.alias())
    {
        Some(same) => accepts_more(provider, same),
        None => old.iter().any(|other| accepts_more(provider, other)),
    };
    if new.iter().any(is_laxer) {
        found.add("a captcha provider accepts more");
    }
}

/// The first provider takes the place of the built-in factors, and nothing says which is the stricter.
pub(in crate::settings) fn when_risk_is_judged_otherwise(
    old: &[Provider],
    new: &[Provider],
    found: &mut Found,
) {
    let is_laxer = |provider: &Provider| {
        old.iter().any(|same| {
            same.alias() == provider.alias()
                && (same.kind != provider.kind || accepts_more(provider, same))
        })
    };
    if old.first().map(Provider::alias) != new.first().map(Provider::alias)
        || new.iter().any(is_laxer)
    {
        found.add("risk is judged by another provider, or more leniently");
    }
}

fn accepts_more(new: &Provider, old: &Provider) -> bool {
    // Every field is named, so that a new one has to be decided on. Keys are replaced as a matter of routine.
    let Provider {
        verify_url,
        hostnames,
        threshold: _,
        fallback,
        risk_level,
        kind: _,
        alias: _,
        site_key: _,
        secret_key: _,
        secret_id: _,
        app_secret_key: _,
        project_id: _,
        company: _,
    } = new;
    let has_new_host =
        hostnames.is_empty() || hostnames.iter().any(|it| !old.hostnames.contains(it));
    let (new_bounds, old_bounds) =
        (risk_level.unwrap_or_default(), old.risk_level.unwrap_or_default());
    // A bound that is left out is the tenant's threshold, which may be the higher one.
    let may_be_higher = |new: Option<f64>, old: Option<f64>| {
        new.zip(old).map_or(new != old, |(new, old)| new > old)
    };
    new.least_score() < old.least_score()
        || has_new_host && !old.hostnames.is_empty()
        || verify_url.is_some() && *verify_url != old.verify_url
        || fallback.is_some() && *fallback != old.fallback
        || may_be_higher(new_bounds.medium_if_gte, old_bounds.medium_if_gte)
        || may_be_higher(new_bounds.high_if_gte, old_bounds.high_if_gte)
}

fn add_values<T: Serialize>(old: &T, new: &T, found: &mut Found) {
    let shown = |value| serde_json::to_string(value).unwrap_or_default().replace('"', "");
    found.add_about_path(&format!("from {} to {}", shown(old), shown(new)));
}
