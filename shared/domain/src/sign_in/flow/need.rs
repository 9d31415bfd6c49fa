//! What a flow waits for. No plan can leave out the steps that are added here.

use super::{Branch, Choice, Flow, Plan};
use crate::{
    account::Account,
    event::Method,
    settings::{Settings, StepType},
};

pub struct Need<'s> {
    pub kind: StepType,
    /// Empty if the account has nothing that the step takes.
    pub branches: Vec<Branch<'s>>,
    /// Meeting it completes a step of the plan, and not one that was added.
    pub planned: bool,
}

impl<'s> Need<'s> {
    pub fn branch(&self, choice: Choice) -> Option<Branch<'s>> {
        self.branches.iter().find(|branch| branch.choice == choice).copied()
    }

    pub fn offers(&self, method: Method) -> bool {
        self.branch(Choice::Credential(method)).is_some()
    }
}

impl Flow {
    /// None once it is finished. `account` is the subject's as it stands now: until a credential
    /// has been accepted there is none, so a stranger learns nothing from what is offered.
    pub fn need<'s>(
        &self,
        plan: &Plan<'s>,
        account: Option<&Account>,
        settings: &'s Settings,
    ) -> Option<Need<'s>> {
        let step = plan.steps.get(self.step);
        let planned = |kind, keep: &dyn Fn(Method) -> bool| {
            let branches = step.iter().flat_map(|step| &step.branches).copied();
            let kept = branches.filter(
                |branch| !matches!(branch.choice, Choice::Credential(method) if !keep(method)),
            );
            Need { kind, branches: kept.collect(), planned: true }
        };
        let added = |kind, methods: &[Method]| {
            let branches =
                methods.iter().map(|method| Branch::open(Choice::Credential(*method), settings));
            Need { kind, branches: branches.collect(), planned: false }
        };
        let can_enrol =
            |method| matches!(method, Method::Totp | Method::Passkey) && !self.draft.has(method);

        let proof = step.filter(|step| step.kind == StepType::Authenticate).map(|_| {
            planned(StepType::Authenticate, &|method| {
                !self.methods.contains(&method) && account.is_none_or(|it| it.has(method))
            })
        });
        let has_proved_nothing = self.methods.is_empty();
        if let Some(proof) = proof.filter(|it| !it.branches.is_empty() || has_proved_nothing) {
            return Some(proof);
        }
        let enrolled: Vec<_> = account.iter().flat_map(|it| it.second_factors()).collect();
        if !enrolled.is_empty() && !self.methods.iter().any(|it| it.is_second_factor()) {
            return Some(added(StepType::Authenticate, &enrolled));
        }

        match step.map(|step| step.kind) {
            Some(StepType::Identify) => Some(planned(StepType::Identify, &|_| true)),
            // The plan asks for a second factor that the user does not have yet.
            Some(StepType::Authenticate) => {
                Some(planned(StepType::CreateAuthenticator, &|method| {
                    can_enrol(method) && !enrolled.contains(&method)
                }))
            }
            Some(StepType::CreateAuthenticator) => {
                Some(planned(StepType::CreateAuthenticator, &|method| {
                    !self.draft.has(method)
                        && (method != Method::EmailOtp || self.draft.names.email.is_some())
                }))
            }
            None if self.kind.creates_account()
                && settings.registration.verify_email
                && !self.draft.email_verified =>
            {
                Some(added(StepType::CreateAuthenticator, &[Method::EmailOtp]))
            }
            None if settings.mfa.required
                && enrolled.is_empty()
                && can_enrol(Method::Totp)
                && can_enrol(Method::Passkey) =>
            {
                Some(added(StepType::CreateAuthenticator, &[Method::Totp, Method::Passkey]))
            }
            None => None,
        }
    }
}
