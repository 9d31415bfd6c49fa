//! A user's own passkeys.

use gatebook_credentials::passkey::RelyingParty;
use gatebook_domain::{
    Identifier, PasskeyId, Refusal, Time,
    account::{
        factors::ENROLMENT_LIFETIME,
        passkey::{self, Passkey},
    },
    sign_in::flow::Challenge,
};
use gatebook_store::Confirmation;
use serde_json::Value;

use crate::{Call, Failure, IssuedToken, LiveSession, failure::until_committed};

const NOT_SET_UP: Refusal =
    Refusal::Forbidden("Passkeys are not set up. An admin must list `passkeys.origins`.");

pub(crate) fn bad_answer() -> Refusal {
    Refusal::invalid(
        "credential",
        "is not a new passkey made with the last options, at an allowed origin",
    )
}

pub(crate) fn no_ceremony() -> Failure {
    Failure::internal("a passkey ceremony could not be started")
}

impl Call {
    /// Gives the options for the browser.
    pub async fn start_passkey_enrolment(
        &self,
        live: &LiveSession,
    ) -> Result<(Value, Time), Failure> {
        self.limit_own_changes().await?;
        self.authority_over_credentials(live).await?;
        live.require_recent(self, self.now())?;
        let account = live.account.state();
        let begun = self.relying_party()?.begin_enrolment(
            live.user_id,
            Identifier::label(account.identifier()),
            &account.passkeys,
            false,
        );
        let (begun, expires_at) = (begun.ok_or_else(no_ceremony)?, self.now() + ENROLMENT_LIFETIME);
        until_committed(|| async {
            let (mut confirmation, mut change) =
                (self.confirmation(live, "passkey").await?, self.change().await?);
            let challenge = Challenge::Passkey { options: Value::Null, state: begun.state.clone() };
            confirmation.value =
                Confirmation { challenge: Some(challenge), expires_at, ..Confirmation::default() };
            change.save(&mut confirmation)?;
            Ok(change.commit().await?)
        })
        .await?;
        Ok((begun.options, expires_at))
    }

    /// The session rises to level 2, for which it may get a new token.
    pub async fn confirm_passkey(
        &self,
        live: &LiveSession,
        answer: &Value,
        name: Option<&str>,
    ) -> Result<(Passkey, Option<IssuedToken>), Failure> {
        self.limit_own_changes().await?;
        let authority = self.authority_over_credentials(live).await?;
        until_committed(|| async {
            let (mut live, mut confirmation) =
                (self.reload(live).await?, self.confirmation(live, "passkey").await?);
            let mut change = self.change().await?;
            let Some(Challenge::Passkey { state, .. }) = confirmation
                .value
                .challenge
                .as_ref()
                .filter(|_| change.now() < confirmation.value.expires_at)
            else {
                return Err(Refusal::EnrolmentExpired.into());
            };
            live.require_strong_enough()?;
            let new = self
                .relying_party()?
                .finish_enrolment(state, answer, &live.account.state().passkeys)
                .ok_or_else(bad_answer)?;
            let added = passkey::add(live.account.state(), &new, name, authority)?;
            change.delete(&mut confirmation);
            change.require(&live.session);
            change.record(&mut live.account, added)?;
            let account = live.account.clone();
            let new_token = live.elevate(self, &mut change, &account)?;
            change.commit().await?;
            let added =
                account.state().passkey(new.id).cloned().ok_or(Refusal::NotFound("passkey"))?;
            Ok((added, new_token))
        })
        .await
    }

    pub async fn rename_passkey(
        &self,
        live: &LiveSession,
        id: PasskeyId,
        name: &str,
    ) -> Result<(), Failure> {
        self.change_own_account(live, |live, _| passkey::rename(live.account.state(), id, name))
            .await
            .map(drop)
    }

    pub async fn remove_passkey(&self, live: &LiveSession, id: PasskeyId) -> Result<(), Failure> {
        self.authority_over_credentials(live).await?;
        self.revoke_own(live, |live, now| {
            live.require_recent(self, now)?;
            passkey::remove(live.account.state(), id, self.settings().mfa.required)
        })
        .await
    }

    pub fn offers_passkeys(&self) -> bool {
        self.relying_party().is_ok()
    }

    pub(crate) fn relying_party(&self) -> Result<RelyingParty, Refusal> {
        let (settings, public_url) =
            (self.settings(), self.commands.0.adapters.public_url.as_deref());
        RelyingParty::new(&settings.passkeys, public_url, &settings.mfa.issuer).ok_or(NOT_SET_UP)
    }
}
