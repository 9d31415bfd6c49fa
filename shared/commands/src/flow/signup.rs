use gatebook_domain::{
    Names, Refusal, Secret, account,
    event::{FlowCause, Method, Purpose},
    flow::Step,
    password::Password,
};
use serde_json::Value;

use super::{FlowInput, Run, SignedIn, finish};
use crate::{Failure, captcha::Candidate, failure::until_committed};

impl Run<'_> {
    pub(super) async fn sign_up(&mut self, input: FlowInput) -> Result<Option<SignedIn>, Failure> {
        let settings = self.call.settings();
        if !settings.registration.enabled {
            let about = (None, input.identifier.as_ref());
            return Err(self
                .refuse(about, FlowCause::RegistrationDisabled, Refusal::RegistrationDisabled)
                .await);
        }
        // Both are checked before the captcha, so that a slip does not waste a solved one.
        let step = input
            .identifier
            .map(|name| self.flow.value.identified(name, input.username))
            .transpose()?;
        let password =
            input.secret.map(|secret| Password::chosen(&secret, &settings.password)).transpose()?;

        if let Some(step @ Step::ChoosePassword { names }) = &step
            && *step != self.flow.value.step
        {
            self.screen_names(names, input.captcha_token.as_ref()).await?;
            self.update(|flow| flow.step = step.clone()).await?;
        }
        let (Step::ChoosePassword { names }, Some(password)) = (&self.flow.value.step, password)
        else {
            return Ok(None);
        };
        let hash = self.call.commands.hashing().slot().await?.hash(&password).await?;
        until_committed(|| self.register(names, &hash)).await.map(Some)
    }

    /// Each name costs its own captcha, and only then does the caller learn whether it is free.
    async fn screen_names(&self, names: &Names, token: Option<&Value>) -> Result<(), Failure> {
        if self.call.captcha_rule().demands(0)
            && let Err(miss) = self
                .call
                .check_captcha(Candidate { token, flow: Purpose::Signup, account: None })
                .await?
        {
            return Err(self.refuse_for_captcha((None, names.first()), miss).await);
        }
        self.require_free(names).await
    }

    async fn require_free(&self, names: &Names) -> Result<(), Failure> {
        if self.call.is_taken(names).await? {
            return Err(self
                .refuse((None, names.first()), FlowCause::IdentifierTaken, Refusal::IdentifierTaken)
                .await);
        }
        Ok(())
    }

    async fn register(&self, names: &Names, hash: &Secret) -> Result<SignedIn, Failure> {
        let call = self.call;
        let mut flow =
            if self.flow.is_saved() { call.stored_flow(self.id).await? } else { self.flow.clone() };
        flow.value.methods.push(Method::Password);

        let mut change = call.change().await?;
        let mut account = change.new_account(names)?;
        change.record(&mut account, account::register(names.clone(), hash.clone()))?;
        let signed_in = finish(call, &mut change, &mut flow, &account)?;
        if let Err(error) = change.commit().await {
            if matches!(error, gatebook_store::StoreError::Conflict) {
                self.require_free(names).await?;
            }
            return Err(error.into());
        }
        Ok(signed_in)
    }
}
