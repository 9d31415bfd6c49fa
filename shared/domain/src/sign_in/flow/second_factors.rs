//! What signup, recovery and reauth must ask for, in order to be no way round the written login.

use super::{FlowKind, Plan};
use crate::{
    event::Method,
    settings::{Settings, StepType},
};

/// The steps that a flow of this kind owes, each as the credentials that it offers.
pub(super) fn owed_by(settings: &Settings, kind: FlowKind) -> Vec<Vec<Method>> {
    if matches!(kind, FlowKind::Login | FlowKind::SignupLogin) {
        return Vec::new();
    }
    let login = login_steps(settings);
    // A passkey that comes first is two factors by itself.
    let is_second_factor =
        |index: usize, methods: &[Method]| index > 0 || methods == [Method::Passkey];
    let second_factors =
        login.iter().enumerate().filter(|(index, methods)| is_second_factor(*index, methods));
    let mut steps: Vec<Vec<Method>> = second_factors.map(|(_, methods)| methods.clone()).collect();
    if kind == FlowKind::Reauth {
        return if steps.is_empty() { steps } else { login };
    }
    // Both kinds end up with a password anyway, and recovery begins with a mailed code.
    steps.retain(|methods| !methods.contains(&Method::Password));
    if kind == FlowKind::AccountRecovery {
        steps.retain(|methods| !methods.contains(&Method::EmailOtp));
    } else {
        // Backup codes come with an authenticator app.
        steps.iter_mut().for_each(|methods| methods.retain(|it| *it != Method::BackupCode));
        steps.retain(|methods| !methods.is_empty());
    }
    steps
}

/// The credential steps of the written login that a request gets if it names none.
fn login_steps(settings: &Settings) -> Vec<Vec<Method>> {
    let choose = |has_key| Plan::choose(settings, FlowKind::Login, None, has_key);
    let name = choose(false).or_else(|_| choose(true)).ok().flatten();
    let plan = name.and_then(|name| Plan::of(settings, FlowKind::Login, Some(&name)));
    let steps =
        plan.iter().flat_map(|plan| &plan.steps).filter(|step| step.kind == StepType::Authenticate);
    steps.map(|step| step.methods().collect()).collect()
}
