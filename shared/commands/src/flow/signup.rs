use gatebook_domain::{
    Names, Refusal, Secret, account,
    event::{CaptchaPass, FlowCause, Method, Purpose, UserRegistered},
    flow::Step,
    password::Password,
};

use super::{FlowInput, Run, SignedIn, finish};
use crate::{
    Failure, Proofs,
    failure::until_committed,
    screening::{Rebuff, Screening},
};

impl Run<'_> {
    pub(super) async fn sign_up(&mut self, input: FlowInput) -> Result<Option<SignedIn>, Failure> {
        let settings = self.call.settings();
        if !settings.registration.enabled {
            let about = (None, input.identifier.as_ref());
            return Err(self
                .refuse(
                    about,
                    Rebuff::new(FlowCause::RegistrationDisabled, Refusal::RegistrationDisabled),
                )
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
            let captcha = self.screen_names(names, &input.proofs).await?;
            self.update(|flow| (flow.step, flow.captcha) = (step.clone(), captcha)).await?;
        }
        let (Step::ChoosePassword { names }, Some(password)) = (&self.flow.value.step, password)
        else {
            return Ok(None);
        };
        if self.flow.is_saved() {
            self.require_free(names).await?;
        }
        let hash = self.call.commands.hashing().slot().await?.hash(&password).await?;
        until_committed(|| self.register(names, &hash)).await.map(Some)
    }

    /// Each name costs its own captcha, and only then does the caller learn whether it is free.
    async fn screen_names(
        &mut self,
        names: &Names,
        proofs: &Proofs,
    ) -> Result<Option<CaptchaPass>, Failure> {
        let mut screening = Screening::new(self.call, Purpose::Signup, names.first(), proofs, true);
        self.screen(&mut screening, (None, names.first())).await?;
        self.require_free(names).await?;
        Ok(screening.captcha())
    }

    async fn require_free(&self, names: &Names) -> Result<(), Failure> {
        if self.call.is_taken(names).await? {
            let taken = Rebuff::new(FlowCause::IdentifierTaken, Refusal::IdentifierTaken);
            return Err(self.refuse((None, names.first()), taken).await);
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
        let registered = UserRegistered { demo: false, captcha: flow.value.captcha };
        change
            .record(&mut account, account::register_as(registered, names.clone(), hash.clone()))?;
        let signed_in = finish(call, &mut change, &mut flow, &mut account, None)?;
        if let Err(error) = change.commit().await {
            if matches!(error, gatebook_store::StoreError::Conflict) {
                self.require_free(names).await?;
            }
            return Err(error.into());
        }
        Ok(signed_in)
    }
}
