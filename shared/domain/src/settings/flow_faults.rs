//! Written flows that could not be finished, or that would let someone in too easily.

use super::{
    Identification, Provider, Settings, StepType, WrittenBranch, WrittenFlow, WrittenStep,
};
use crate::{
    event::Method,
    input::{Fault, free_text, unknown_name},
    sign_in::flow::FlowKind,
};

const MAX_FLOWS: usize = 20;
const MAX_STEPS: usize = 6;

pub(super) fn faults(settings: &Settings) -> Vec<Fault> {
    let mut faults = Vec::new();
    for &kind in FlowKind::ALL {
        let flows = settings.authentication_flow.of_kind(kind);
        let path = format!("authentication_flow.{}_flows", kind.as_str());
        if flows.len() > MAX_FLOWS {
            faults.push(Fault::new(path, "must have at most 20 entries"));
            continue;
        }
        for (index, flow) in flows.iter().enumerate() {
            let mut own = flow_faults(kind, flow, settings);
            own.extend(free_text("name", &flow.name, 63).err());
            if flows[..index].iter().any(|earlier| earlier.name == flow.name) {
                own.push(Fault::new("name", "is the name of an earlier flow"));
            }
            faults.extend(own.into_iter().map(|fault| fault.under(&format!("{path}[{index}]"))));
        }
    }
    faults
}

fn flow_faults(kind: FlowKind, flow: &WrittenFlow, settings: &Settings) -> Vec<Fault> {
    let mut faults = Vec::new();
    for (number, step) in flow.steps.iter().enumerate() {
        let path = format!("steps[{number}].one_of");
        if step.one_of.is_empty() {
            faults.push(Fault::new(&path, "must have a branch"));
        }
        for (index, branch) in step.one_of.iter().enumerate() {
            let choice =
                |it: &WrittenBranch| (it.identification, it.authentication.map(Method::from));
            let repeat =
                step.one_of[..index].iter().any(|earlier| choice(earlier) == choice(branch));
            let fault = repeat
                .then(|| Fault::new("", "repeats an earlier branch"))
                .or_else(|| branch_fault(kind, step.kind, branch, settings));
            faults.extend(fault.map(|fault| fault.under(&format!("{path}[{index}]"))));
        }
    }
    if faults.is_empty() {
        faults.extend(
            order_fault(kind, &flow.steps)
                .or_else(|| path_fault(kind, &flow.steps, settings))
                .map(|rule| Fault::new("steps", rule)),
        );
    }
    faults
}

fn branch_fault(
    kind: FlowKind,
    step: StepType,
    branch: &WrittenBranch,
    settings: &Settings,
) -> Option<Fault> {
    let identifies = step == StepType::Identify;
    if branch.identification.is_some() != identifies
        || branch.authentication.is_some() == identifies
    {
        let field = if identifies { "identification" } else { "authentication" };
        return Some(Fault::new(
            field,
            format!("is what a branch of `{}` must have, and not the other", step.as_str()),
        ));
    }
    if branch.identification == Some(Identification::Passkey) && kind != FlowKind::Login {
        return Some(Fault::new("identification", "can be `passkey` only in a login flow"));
    }
    for (field, name, target) in [
        ("signup_flow", &branch.signup_flow, FlowKind::Signup),
        ("login_flow", &branch.login_flow, FlowKind::Login),
    ] {
        let flows = &settings.authentication_flow;
        let is_generated = |name| name == "default" && flows.of_kind(target).is_empty();
        match name.as_deref() {
            Some(_) if kind != FlowKind::SignupLogin => {
                return Some(Fault::new(field, "is for `signup_login_flows`"));
            }
            Some(name) if flows.named(target, name).is_none() && !is_generated(name) => {
                return Some(Fault::new(
                    field,
                    unknown_name(name, flows.of_kind(target).iter().map(|it| it.name.as_str())),
                ));
            }
            _ => {}
        }
        let takes_name = |flow: &WrittenFlow| {
            flow.steps
                .iter()
                .take(1)
                .flat_map(|it| &it.one_of)
                .any(|it| it.identification == branch.identification)
        };
        if kind == FlowKind::SignupLogin
            && flows
                .named(target, name.as_deref().unwrap_or("default"))
                .is_some_and(|it| !takes_name(it))
        {
            return Some(Fault::new(
                field,
                "must name a flow that takes this kind of identification",
            ));
        }
    }
    let unknown = |field: &str, alias: &str, known: &[Provider]| {
        Fault::new(
            format!("{field}.provider.alias"),
            unknown_name(alias, known.iter().map(Provider::alias)),
        )
    };
    let captcha = &settings.captcha;
    let risk = &settings.risk_assessment;
    let for_captcha = branch.captcha.as_ref().and_then(|it| it.provider.as_ref());
    let for_risk = branch.risk_assessment.as_ref().and_then(|it| it.provider.as_ref());
    (for_captcha
        .filter(|it| captcha.provider(&it.alias).is_none())
        .map(|it| unknown("captcha", &it.alias, &captcha.providers)))
    .or(for_risk
        .filter(|it| risk.provider(&it.alias).is_none())
        .map(|it| unknown("risk_assessment", &it.alias, &risk.providers)))
}

fn order_fault(kind: FlowKind, steps: &[WrittenStep]) -> Option<&'static str> {
    use StepType::{Authenticate, CreateAuthenticator, Identify};
    let types: Vec<_> = steps.iter().map(|step| step.kind).collect();
    let all = |rest: &[StepType], wanted| !rest.is_empty() && rest.iter().all(|it| *it == wanted);
    let (holds, rule) = match (kind, types.as_slice()) {
        (_, types) if types.len() > MAX_STEPS => (false, "must be at most 6"),
        (FlowKind::Signup | FlowKind::Promote, types) => (
            matches!(types, [Identify, rest @ ..] if all(rest, CreateAuthenticator)),
            "must be `identify`, then one or more of `create_authenticator`",
        ),
        (FlowKind::Login, types) => (
            matches!(types, [Identify, rest @ ..] if all(rest, Authenticate)),
            "must be `identify`, then one or more of `authenticate`; otherwise a name alone would sign in",
        ),
        (FlowKind::SignupLogin, types) => {
            (types == [Identify], "must be one `identify`, which hands over to another flow")
        }
        (FlowKind::Reauth, types) => {
            (all(types, Authenticate), "must be one or more of `authenticate`")
        }
        (FlowKind::AccountRecovery, types) => (
            matches!(types, [Identify, rest @ .., CreateAuthenticator] if all(rest, Authenticate)),
            "must be `identify`, one or more of `authenticate`, and `create_authenticator`",
        ),
    };
    (!holds).then_some(rule)
}

/// For steps that are in a right order.
fn path_fault(kind: FlowKind, steps: &[WrittenStep], settings: &Settings) -> Option<&'static str> {
    let identifies_by =
        |how| steps[0].one_of.iter().any(|branch| branch.identification == Some(how));
    let later = &steps[usize::from(kind != FlowKind::Reauth)..];
    let (first, last) = later.first().zip(later.last())?;
    let creates = |method| {
        later.iter().any(|step| {
            step.kind == StepType::CreateAuthenticator && step.methods().any(|it| it == method)
        })
    };
    let proving: Vec<_> = later
        .iter()
        .filter(|step| kind != FlowKind::AccountRecovery || step.kind == StepType::Authenticate)
        .collect();
    let checks = [
        (
            first.methods().all(Method::is_primary),
            "must start with a password, a mailed code or a passkey, and not with a second factor",
        ),
        (
            !creates(Method::BackupCode),
            "cannot create `backup_code`: backup codes come with `totp`",
        ),
        (
            can_always_finish(&proving, &[]),
            "cannot always be finished: a credential counts for only one step",
        ),
        (
            !(kind.creates_account()
                && identifies_by(Identification::Username)
                && !can_always_finish(&proving, &[Method::EmailOtp])),
            "cannot mail a code to someone who gave only a username",
        ),
        (
            !(kind.creates_account() && settings.registration.verify_email)
                || identifies_by(Identification::Email),
            "must take an email address, since `registration.verify_email` is on",
        ),
        (
            !identifies_by(Identification::Passkey)
                || first.methods().any(|it| it == Method::Passkey),
            "must offer `passkey` in the first `authenticate`, since it is offered in `identify`",
        ),
        (
            kind != FlowKind::AccountRecovery
                || last.methods().eq([Method::Password])
                    && first.methods().all(|it| it != Method::Password),
            "must not start with the password, and must end by creating one",
        ),
    ];
    checks.into_iter().find(|(holds, _)| !holds).map(|(_, rule)| rule)
}

fn can_always_finish(steps: &[&WrittenStep], used: &[Method]) -> bool {
    let Some((step, rest)) = steps.split_first() else { return true };
    let open: Vec<_> = step.methods().filter(|method| !used.contains(method)).collect();
    !open.is_empty()
        && open.into_iter().all(|method| can_always_finish(rest, &[used, &[method]].concat()))
}
