//! Which changes make a flow easier to get through.

use std::{
    collections::{BTreeSet, HashMap},
    iter::repeat,
};

use super::Found;
use crate::{
    event::Method,
    settings::{CaptchaMode, Settings},
    sign_in::flow::{Branch, FlowKind, Plan, Step},
};

pub(super) fn compare(before: &Settings, after: &Settings, found: &mut Found) {
    let flows = |measure: fn(&Plan<'_>) -> usize| {
        FlowKind::ALL
            .iter()
            .any(|kind| weakest(after, *kind, measure) < weakest(before, *kind, measure))
    };
    // One branch or flow that was lax already must hide no change to another.
    let a_branch = |measure: BranchMeasure| {
        let old = by_branch(before, measure);
        let new = by_branch(after, measure);
        new.iter().any(|(branch, now)| old.get(branch).is_some_and(|then| now < then))
    };
    // What relaxing a tenant's own switch does to its flows is told under the switch's name.
    let is_opened = after.captcha.fail_open && !before.captcha.fail_open;
    let is_unassessed = before.risk_assessment.enabled && !after.risk_assessment.enabled;
    let fails_open =
        FlowKind::ALL.iter().any(|kind| {
            plans(before, *kind).any(|plan| branches(&plan).any(has_captcha))
                && weakest(after, *kind, fails_closed) < weakest(before, *kind, fails_closed)
        }) || a_branch(|_, _, it| has_captcha(it).then_some((!it.guard.fail_open).into()));
    let assesses_less = flows(|plan| branches(plan).all(|it| it.guard.assesses).into())
        || a_branch(|_, _, it| Some(it.guard.assesses.into()));
    let spares_guests =
        after.guests.enabled && strength(after.captcha.mode) < strength(before.captcha.mode);
    let has_fewer_steps =
        flows(|plan| plan.steps.len()) || a_branch(|plan, _, _| Some(plan.steps.len()));
    let changes = [
        (
            "a flow asks for a captcha less often",
            flows(captcha) || a_branch(captcha_on_the_way) || spares_guests,
        ),
        ("a flow fails open", !is_opened && fails_open),
        ("a flow assesses no risk", !is_unassessed && assesses_less),
        ("a flow has fewer steps", has_fewer_steps),
        (
            "a flow takes other credentials",
            !has_fewer_steps && takes_other_credentials(before, after),
        ),
    ];
    for (description, _) in changes.into_iter().filter(|(_, is_so)| *is_so) {
        found.add(description);
    }
}

/// Whether some credentials now get through a flow that would not have done before.
fn takes_other_credentials(before: &Settings, after: &Settings) -> bool {
    FlowKind::ALL.iter().any(|kind| {
        let old = groups(before, *kind);
        groups(after, *kind).iter().any(|(among, plan)| {
            let same_group = old.iter().filter(|(other, _)| other == among);
            let old_ways: Vec<_> = same_group.flat_map(|(_, plan)| ways_through(plan)).collect();
            let is_new = |way: &Way| !old_ways.iter().any(|old| is_as_strong(way, old));
            !old_ways.is_empty() && ways_through(plan).iter().any(is_new)
        })
    })
}

/// The credentials that take someone through a plan.
type Way = BTreeSet<Method>;

fn ways_through(plan: &Plan<'_>) -> BTreeSet<Way> {
    let mut ways = BTreeSet::from([Way::new()]);
    for step in plan.steps.iter().filter(|step| step.methods().next().is_some()) {
        let go_on = |way: &Way| {
            let unused = step.methods().filter(|method| !way.contains(method));
            unused.map(|method| way.iter().copied().chain([method]).collect()).collect::<Vec<Way>>()
        };
        ways = ways.iter().flat_map(go_on).collect();
    }
    ways
}

/// A passkey can stand in for any one other credential, and an authenticator app for its backup codes.
fn is_as_strong(new: &Way, old: &Way) -> bool {
    let has_own = |method| new.contains(&method) && !old.contains(&method);
    let missing = old
        .difference(new)
        .filter(|method| **method != Method::BackupCode || !has_own(Method::Totp));
    missing.count() <= usize::from(has_own(Method::Passkey))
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
    // A `signup_login` flow takes anyone to the flows that it names, public or not.
    let steps =
        settings.authentication_flow.of_kind(FlowKind::SignupLogin).iter().flat_map(|it| &it.steps);
    let handed_to = steps.flat_map(|step| &step.one_of).filter_map(|branch| match kind {
        FlowKind::Login => branch.login_flow.as_deref(),
        FlowKind::Signup => branch.signup_flow.as_deref(),
        _ => None,
    });
    let public = public.chain(
        handed_to.filter_map(|it| Some((Among::Public, Plan::of(settings, kind, Some(it))?))),
    );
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
