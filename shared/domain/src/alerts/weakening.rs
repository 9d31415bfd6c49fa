//! Which changes of policy make an attack easier.

use std::{collections::HashMap, fmt::Display, iter::repeat};

use crate::{
    Network,
    flow::{Branch, FlowKind, Plan, Step},
    settings::{CaptchaMode, Provider, Settings},
};

/// The summary, if anything was relaxed. A new tenant has nothing to relax but demo login.
pub(super) fn of_settings(
    before: &Settings,
    after: &Settings,
    is_creation: bool,
) -> Option<String> {
    let mut found = Vec::new();
    if after.demo_login.is_on() && !before.demo_login.is_on() {
        found.push("demo login is on".to_owned());
    }
    if !is_creation {
        found.extend(values(before, after));
        let switched_off =
            after.alerts.disabled.iter().filter(|it| !before.alerts.disabled.contains(it));
        found.extend(switched_off.map(|rule| format!("the rule {} is off", rule.as_str())));
        found.extend(others(before, after).into_iter().filter(|it| it.1).map(|it| it.0.to_owned()));
    }
    (!found.is_empty()).then(|| format!("Protection was relaxed: {}.", found.join(", ")))
}

/// An office or a monitor is routine. A range as wide as a provider's is not.
pub(super) fn of_allowing(network: Network) -> Option<String> {
    let (length, most) = (network.range().prefix_len(), network.range().max_prefix_len());
    (length <= if most == 32 { 16 } else { 40 })
        .then(|| format!("Protection was relaxed: a /{length} range is on the allow list."))
}

fn values(before: &Settings, after: &Settings) -> Vec<String> {
    macro_rules! weaker {
        ($($direction:tt $($path:ident).+;)*) => {[$(
            change(&[$(stringify!($path)),+], before.$($path).+, after.$($path).+, |old, new| new $direction old)
        ),*]};
    }
    let changes = weaker! {
        < captcha.enabled; < captcha.force; > captcha.fail_open; > captcha.max_failed_attempts;
        > lockout.threshold; < lockout.duration; < lockout.max_duration; < lockout.window;
        < mfa.required; > mfa.totp_max_attempts;
        < ip_blocking.enabled; > ip_blocking.threshold; < ip_blocking.window; < ip_blocking.duration;
        < rate_limit.enabled; > rate_limit.per_minute;
        < risk_assessment.enabled; > risk_assessment.monitor_only;
        > risk_assessment.thresholds.medium;
        > risk_assessment.thresholds.high; > risk_assessment.thresholds.block;
        < password.min_length; > session.reauth_after; > feed.personal;
        < risk_assessment.weights.failed_attempts; < risk_assessment.weights.ip_reputation;
        < risk_assessment.weights.velocity; < risk_assessment.weights.new_country;
        < risk_assessment.weights.new_device; < risk_assessment.weights.time_of_day;
        < alerts.window; > alerts.fold; < alerts.per_rule;
        > alerts.thresholds.credential_stuffing; > alerts.thresholds.distributed_guessing;
        > alerts.thresholds.failure_spike; > alerts.thresholds.failure_spike_percent;
        > alerts.thresholds.mfa_guessing; > alerts.thresholds.success_after_failures;
    };
    changes.into_iter().flatten().collect()
}

fn change<T: Display + Copy>(
    path: &[&str],
    old: T,
    new: T,
    is_weaker: fn(T, T) -> bool,
) -> Option<String> {
    is_weaker(old, new).then(|| format!("{} from {old} to {new}", path.join(".")))
}

fn others(before: &Settings, after: &Settings) -> [(&'static str, bool); 8] {
    let flows = |measure: fn(&Plan<'_>) -> usize| {
        FlowKind::ALL
            .iter()
            .any(|kind| weakest(after, *kind, measure) < weakest(before, *kind, measure))
    };
    // One branch or flow that was lax already must hide no change to another.
    let a_branch = |measure: BranchMeasure| {
        let (old, new) = (by_branch(before, measure), by_branch(after, measure));
        new.iter().any(|(branch, now)| old.get(branch).is_some_and(|then| now < then))
    };
    let (old, new) = (&before.captcha, &after.captcha);
    let is_new_range = |range: &Network| {
        !old.ip_allowlist.iter().any(|known| known.range().contains(&range.range()))
    };
    // One under a new alias is held against each that there was.
    let is_laxer = |provider: &Provider| match old.provider(provider.alias()) {
        Some(old) => accepts_more(provider, old),
        None => old.providers.iter().any(|old| accepts_more(provider, old)),
    };
    // What relaxing a tenant's own switch does to its flows is told under the switch's name.
    let is_opened = new.fail_open && !old.fail_open;
    let is_unassessed = before.risk_assessment.enabled && !after.risk_assessment.enabled;
    let fails_open =
        FlowKind::ALL.iter().any(|kind| {
            plans(before, *kind).any(|plan| branches(&plan).any(has_captcha))
                && weakest(after, *kind, fails_closed) < weakest(before, *kind, fails_closed)
        }) || a_branch(|_, _, it| has_captcha(it).then_some((!it.guard.fail_open).into()));
    let assesses_less = flows(|plan| branches(plan).all(|it| it.guard.assesses).into())
        || a_branch(|_, _, it| Some(it.guard.assesses.into()));
    let age = |it: Option<u32>| it.unwrap_or(u32::MAX);
    [
        ("a flow asks for a captcha less often", flows(captcha) || a_branch(captcha_on_the_way)),
        ("a flow fails open", !is_opened && fails_open),
        ("a flow assesses no risk", !is_unassessed && assesses_less),
        (
            "a flow has fewer steps",
            flows(|plan| plan.steps.len()) || a_branch(|plan, _, _| Some(plan.steps.len())),
        ),
        ("captcha.ip_allowlist is wider", new.ip_allowlist.iter().any(is_new_range)),
        ("a captcha provider accepts more", new.providers.iter().any(is_laxer)),
        (
            "captcha.unverified_email_after is later",
            age(new.unverified_email_after) > age(old.unverified_email_after),
        ),
        ("breach_check.mode is lower", after.breach_check.mode < before.breach_check.mode),
    ]
}

fn accepts_more(new: &Provider, old: &Provider) -> bool {
    let has_new_host =
        new.hostnames.is_empty() || new.hostnames.iter().any(|it| !old.hostnames.contains(it));
    new.least_score() < old.least_score() || has_new_host && !old.hostnames.is_empty()
}

fn branches<'a, 's>(plan: &'a Plan<'s>) -> impl Iterator<Item = &'a Branch<'s>> {
    plan.steps.iter().flat_map(|step| &step.branches)
}

/// The strongest step, each by its weakest branch.
fn captcha(plan: &Plan<'_>) -> usize {
    plan.steps.iter().filter_map(captcha_of_step).max().unwrap_or(0)
}

fn captcha_of_step(step: &Step<'_>) -> Option<usize> {
    step.branches.iter().map(|it| strength(it.guard.mode)).min()
}

/// The strongest captcha that whoever takes this branch cannot avoid.
fn captcha_on_the_way(plan: &Plan<'_>, step: usize, branch: &Branch<'_>) -> Option<usize> {
    let others = plan.steps.iter().enumerate().filter(|(index, _)| *index != step);
    others.filter_map(|(_, it)| captcha_of_step(it)).chain([strength(branch.guard.mode)]).max()
}

fn has_captcha(branch: &Branch<'_>) -> bool {
    branch.guard.mode != CaptchaMode::Never
}

/// Of a branch in the step at this index. None if it does not apply.
type BranchMeasure = fn(&Plan<'_>, usize, &Branch<'_>) -> Option<usize>;

/// Some of the flows of one kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Among<'s> {
    All,
    /// Those that need no key.
    Public,
    Named(&'s str),
}

/// For each kind of flow and each choice in it, the weakest place that offers that choice.
fn by_branch(
    settings: &Settings,
    measure: BranchMeasure,
) -> HashMap<([&'static str; 2], Among<'_>), usize> {
    let mut weakest = HashMap::new();
    for kind in FlowKind::ALL {
        for (among, plan) in groups(settings, *kind) {
            let steps = plan.steps.iter().enumerate();
            for (step, branch) in steps.flat_map(|(step, it)| repeat(step).zip(&it.branches)) {
                let Some(value) = measure(&plan, step, branch) else { continue };
                let key = ([kind.as_str(), branch.choice.as_str()], among);
                let least = weakest.entry(key).or_insert(value);
                *least = value.min(*least);
            }
        }
    }
    weakest
}

/// Each plan, once for each group that it is in.
fn groups(settings: &Settings, kind: FlowKind) -> Vec<(Among<'_>, Plan<'_>)> {
    let names = settings.authentication_flow.of_kind(kind).iter().map(|it| it.name.as_str());
    let public = names.clone().map(Some).chain([None]).filter_map(|name| {
        let chosen = Plan::choose(settings, kind, name, false).ok()?;
        Some((Among::Public, Plan::of(settings, kind, chosen.as_deref())?))
    });
    let named =
        names.filter_map(|it| Some((Among::Named(it), Plan::of(settings, kind, Some(it))?)));
    repeat(Among::All).zip(plans(settings, kind)).chain(public).chain(named).collect()
}

fn fails_closed(plan: &Plan<'_>) -> usize {
    branches(plan).all(|it| !has_captcha(it) || !it.guard.fail_open).into()
}

/// An attacker picks the flow.
fn weakest(settings: &Settings, kind: FlowKind, measure: fn(&Plan<'_>) -> usize) -> Option<usize> {
    plans(settings, kind).map(|plan| measure(&plan)).min()
}

fn plans(settings: &Settings, kind: FlowKind) -> impl Iterator<Item = Plan<'_>> {
    let written = settings.authentication_flow.of_kind(kind).iter();
    let usual = Plan::choose(settings, kind, None, true).ok().flatten();
    written.filter_map(move |flow| Plan::of(settings, kind, Some(&flow.name))).chain(Plan::of(
        settings,
        kind,
        usual.as_deref(),
    ))
}

fn strength(mode: CaptchaMode) -> usize {
    match mode {
        CaptchaMode::Never => 0,
        CaptchaMode::RiskLevelHigh => 1,
        CaptchaMode::Adaptive | CaptchaMode::RiskLevelMedium => 2,
        CaptchaMode::Always | CaptchaMode::RiskLevelLow => 3,
    }
}
