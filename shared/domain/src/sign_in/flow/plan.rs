//! The steps that a flow takes, be they written or generated.

use super::{FlowKind, second_factors};
use crate::{
    Identifier, Refusal,
    event::Method,
    settings::{
        CaptchaMode, Identification, Profile, Provider, Settings, StepType, WrittenBranch,
        WrittenFlow,
    },
};

const DEFAULT: &str = "default";

/// Made from the settings in force at each request, so that a new captcha reaches open flows too.
pub struct Plan<'s> {
    pub steps: Vec<Step<'s>>,
}

pub struct Step<'s> {
    pub kind: StepType,
    pub branches: Vec<Branch<'s>>,
}

#[derive(Clone, Copy)]
pub struct Branch<'s> {
    pub choice: Choice,
    pub guard: Guard<'s>,
    pub written: Option<&'s WrittenBranch>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Choice {
    Name(Identification),
    Credential(Method),
}

/// What stands before a branch.
#[derive(Clone, Copy)]
pub struct Guard<'s> {
    pub mode: CaptchaMode,
    pub provider: &'s Provider,
    pub fail_open: bool,
    pub assesses: bool,
    pub risk_provider: Option<&'s Provider>,
}

impl Choice {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Name(how) => how.as_str(),
            Self::Credential(method) => method.as_str(),
        }
    }
}

impl<'s> Guard<'s> {
    /// No captcha, and the built-in factors.
    pub fn open(settings: &'s Settings) -> Self {
        Self {
            mode: CaptchaMode::Never,
            provider: settings.captcha.first_provider(),
            fail_open: settings.captcha.fail_open,
            assesses: settings.risk_assessment.enabled,
            risk_provider: None,
        }
    }

    /// The guard of a generated flow's first step.
    pub fn of_tenant(settings: &'s Settings) -> Self {
        Self {
            mode: settings.captcha.mode,
            risk_provider: settings.risk_assessment.providers.first(),
            ..Self::open(settings)
        }
    }

    /// The outside provider that scores the risk, if one does.
    pub fn provider_to_ask(&self) -> Option<&'s Provider> {
        self.risk_provider.filter(|_| self.assesses)
    }

    fn written(branch: &WrittenBranch, settings: &'s Settings) -> Self {
        let mut guard = Self::open(settings);
        if let Some(captcha) = &branch.captcha {
            let named =
                captcha.provider.as_ref().and_then(|it| settings.captcha.provider(&it.alias));
            guard.mode = captcha.mode;
            guard.provider = named.unwrap_or(guard.provider);
            guard.fail_open = captcha.fail_open.unwrap_or(guard.fail_open);
        }
        if let Some(risk) = &branch.risk_assessment {
            guard.assesses &= risk.enabled;
            guard.risk_provider =
                risk.provider.as_ref().and_then(|it| settings.risk_assessment.provider(&it.alias));
        }
        guard
    }
}

impl Step<'_> {
    pub fn methods(&self) -> impl Iterator<Item = Method> {
        self.branches.iter().filter_map(|branch| match branch.choice {
            Choice::Credential(method) => Some(method),
            Choice::Name(_) => None,
        })
    }
}

impl<'s> Branch<'s> {
    pub(crate) fn open(choice: Choice, settings: &'s Settings) -> Self {
        Self { choice, guard: Guard::open(settings), written: None }
    }

    /// The guard that stands before this branch.
    ///
    /// `of_name` is the guard of the `identify` branch, until a credential has been accepted. A
    /// credential with no guard of its own inherits it, so a captcha on the name protects each password.
    pub fn effective_guard(&self, of_name: Option<Guard<'s>>) -> Guard<'s> {
        let inherits = matches!(self.choice, Choice::Credential(_)) && !self.has_own_guard();
        of_name.filter(|_| inherits).unwrap_or(self.guard)
    }

    /// Whether the branch has captcha or risk settings of its own.
    pub fn has_own_guard(&self) -> bool {
        self.guard.mode != CaptchaMode::Never
            || self.written.is_some_and(|it| it.risk_assessment.is_some())
    }
}

/// Without flows of its own, promoting goes by the signup flows, or it would be a way round them.
fn written_kind(settings: &Settings, kind: FlowKind) -> FlowKind {
    let has_none = settings.authentication_flow.of_kind(kind).is_empty();
    if kind == FlowKind::Promote && has_none { FlowKind::Signup } else { kind }
}

impl<'s> Plan<'s> {
    /// Which flow a request gets. None is the generated one.
    pub fn choose(
        settings: &Settings,
        kind: FlowKind,
        named: Option<&str>,
        has_key: bool,
    ) -> Result<Option<String>, Refusal> {
        const PRIVATE: Refusal =
            Refusal::Forbidden("That flow is not public, so it needs an app key.");
        let kind = written_kind(settings, kind);
        let flows = settings.authentication_flow.of_kind(kind);
        let is_open = |flow: &&WrittenFlow| has_key || flow.public || flow.name == DEFAULT;
        let chosen =
            match (named, settings.authentication_flow.named(kind, named.unwrap_or(DEFAULT))) {
                (_, Some(flow)) => Some(flow).filter(is_open).ok_or(PRIVATE)?,
                (None | Some(DEFAULT), None) if flows.is_empty() => return Ok(None),
                (None, None) => flows.iter().find(is_open).ok_or(PRIVATE)?,
                (Some(_), None) => {
                    return Err(Refusal::invalid("flow", "is not the name of a flow"));
                }
            };
        Ok(Some(chosen.name.clone()))
    }

    /// None if the settings no longer have that flow.
    pub fn of(settings: &'s Settings, kind: FlowKind, name: Option<&str>) -> Option<Self> {
        let flows = &settings.authentication_flow;
        let kind = written_kind(settings, kind);
        let Some(name) = name else {
            return flows.of_kind(kind).is_empty().then(|| Self::generated(settings, kind));
        };
        let branch = |written: &'s WrittenBranch| {
            let choice = written
                .identification
                .map(Choice::Name)
                .or(written.authentication.map(|it| Choice::Credential(it.into())))?;
            Some(Branch {
                choice,
                guard: Guard::written(written, settings),
                written: Some(written),
            })
        };
        let steps = flows.named(kind, name)?.steps.iter();
        Some(Self {
            steps: steps
                .map(|step| Step {
                    kind: step.kind,
                    branches: step.one_of.iter().filter_map(branch).collect(),
                })
                .collect(),
        })
    }

    /// The branch of the `identify` step that takes this name. Without a name, it is the passkey's.
    pub fn name_branch(&self, name: Option<&Identifier>) -> Result<Branch<'s>, Refusal> {
        let (how, rule) = match name {
            Some(name) if name.is_email() => {
                (Identification::Email, "must be a username in this flow")
            }
            Some(_) => (Identification::Username, "must be an email address in this flow"),
            None => (Identification::Passkey, "is required"),
        };
        self.branch(Choice::Name(how)).ok_or_else(|| Refusal::invalid("identifier", rule))
    }

    /// The first branch, in any step, that offers this choice.
    pub fn branch(&self, choice: Choice) -> Option<Branch<'s>> {
        self.steps.iter().flat_map(|step| &step.branches).find(|it| it.choice == choice).copied()
    }

    /// The steps and their choices, as text. A flow goes on only while this stays the same.
    pub fn shape(&self) -> String {
        let step = |step: &Step<'_>| {
            step.branches.iter().map(|it| it.choice.as_str()).collect::<Vec<_>>().join("|")
        };
        self.steps.iter().map(step).collect::<Vec<_>>().join(" ")
    }

    /// Whether a flow of this kind gives a session for less than the login does.
    pub(crate) fn skips_a_second_factor(settings: &Settings, kind: FlowKind) -> bool {
        let written =
            settings.authentication_flow.of_kind(kind).iter().map(|flow| Some(flow.name.as_str()));
        // Promoting without flows of its own goes by the signup flows, and is told with them.
        let names = written.chain((kind != FlowKind::Promote).then_some(None));
        let required = second_factors::owed_by(settings, kind);
        names.filter_map(|name| Plan::of(settings, kind, name)).any(|plan| {
            let is_met_by = |step: &Step<'_>, methods: &[Method]| {
                step.kind != StepType::Identify && step.methods().all(|it| methods.contains(&it))
            };
            required.iter().any(|methods| !plan.steps.iter().any(|step| is_met_by(step, methods)))
        })
    }

    fn generated(settings: &'s Settings, kind: FlowKind) -> Self {
        use Choice::*;
        use Identification::{Email, Username};
        use StepType::*;
        let credentials =
            |kind, methods: &[Method]| (kind, methods.iter().copied().map(Credential).collect());
        let names = (Identify, vec![Name(Email), Name(Username)]);
        let sign_in = credentials(Authenticate, &[Method::Password, Method::Passkey]);
        let new_password = credentials(CreateAuthenticator, &[Method::Password]);
        let owed = match settings.profile {
            Profile::Strict => second_factors::owed_by(settings, kind),
            Profile::Compatible => Vec::new(),
        };
        let owed_as = |kind| owed.iter().map(|methods| credentials(kind, methods)).collect();
        let steps: Vec<(StepType, Vec<Choice>)> = match kind {
            FlowKind::Signup | FlowKind::Promote => {
                [vec![names, new_password], owed_as(CreateAuthenticator)].concat()
            }
            FlowKind::Login => vec![
                (Identify, vec![Name(Email), Name(Username), Name(Identification::Passkey)]),
                sign_in,
            ],
            FlowKind::SignupLogin => vec![names],
            FlowKind::Reauth if owed.is_empty() => vec![sign_in],
            FlowKind::Reauth => owed_as(Authenticate),
            FlowKind::AccountRecovery => {
                let mailed_code = credentials(Authenticate, &[Method::EmailOtp]);
                [vec![names, mailed_code], owed_as(Authenticate), vec![new_password]].concat()
            }
        };
        let step = |(index, (kind, choices)): (usize, (StepType, Vec<Choice>))| {
            let guard = if index == 0 { Guard::of_tenant(settings) } else { Guard::open(settings) };
            let branches =
                choices.into_iter().map(|choice| Branch { choice, guard, written: None });
            Step { kind, branches: branches.collect() }
        };
        Self { steps: steps.into_iter().enumerate().map(step).collect() }
    }
}
