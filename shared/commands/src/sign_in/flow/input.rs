use gatebook_domain::{
    Identifier, Secret,
    account::factors::Code,
    event::Method,
    settings::StepType,
    sign_in::flow::{Challenge, Flow, Need},
};
use serde_json::Value;

use crate::{ClientTokens, sign_in::screening::RequestSummary};

/// Each input is used once, by the first step that takes it. The rest are ignored.
#[derive(Clone, Default)]
pub struct FlowInput {
    pub identifier: Option<Identifier>,
    pub username: Option<Identifier>,
    pub secret: Option<Secret>,
    pub new_secret: Option<Secret>,
    pub method: Option<Method>,
    pub code: Option<Code>,
    pub credential: Option<Value>,
    pub tokens: ClientTokens,
}

impl FlowInput {
    /// The branch that the request is for: the one that it names, or else the one that it has an
    /// answer to, or else one that can only begin by itself.
    pub(super) fn choose(&mut self, need: &Need<'_>, flow: &Flow) -> Option<Method> {
        // Beside a password, a branch that is named and not answered is meant for the step after it.
        let is_for_later = self.secret.is_some()
            && need.offers(Method::Password)
            && self.code.is_none()
            && self.credential.is_none();
        if let Some(named) = self
            .method
            .take_if(|named| need.offers(*named) && (!is_for_later || *named == Method::Password))
        {
            return Some(named);
        }
        let creates = need.kind == StepType::CreateAuthenticator;
        let password = self.secret.is_some() || creates && self.new_secret.is_some();
        // A code that was sent for another branch is not spent on this one.
        let code = self.code_method(flow).filter(|_| self.method.is_none_or(|it| !it.is_code()));
        let answered = [
            password.then_some(Method::Password),
            self.credential.as_ref().map(|_| Method::Passkey),
            code,
        ];
        let begins_itself = [Method::EmailOtp, Method::Totp].into_iter().filter(|method| {
            flow.challenge.is_none()
                && if *method == Method::Totp {
                    creates && need.branches.len() <= 2 && !need.offers(Method::Password)
                } else {
                    need.branches.len() == 1
                }
        });
        answered.into_iter().flatten().chain(begins_itself).find(|method| need.offers(*method))
    }

    /// What the request came for, as far as can be said before the flow has looked at it.
    pub(super) fn summary<'a>(&'a self, flow: &'a Flow) -> RequestSummary<'a> {
        let password = self
            .secret
            .as_ref()
            .filter(|_| flow.methods.is_empty() && !flow.kind.creates_account());
        let code = self.code_method(flow).map(|guess| self.method.unwrap_or(guess));
        let method = password
            .map(|_| Method::Password)
            .or(code)
            .or(self.credential.as_ref().map(|_| Method::Passkey));
        let identifier =
            self.identifier.as_ref().filter(|_| flow.takes_name()).or(flow.identifier.as_ref());
        RequestSummary { purpose: Some(flow.kind.into()), method, identifier }
    }

    fn code_method(&self, flow: &Flow) -> Option<Method> {
        let code = self.code.as_ref()?;
        Some(match flow.challenge {
            Some(Challenge::Code(_)) => Method::EmailOtp,
            Some(Challenge::NewTotp { .. }) => Method::Totp,
            _ => code.likely_method(),
        })
    }
}
