//! Issuing the built-in captcha's challenges, and checking the token that a request brings.

use gatebook_captcha::altcha::{Altcha, Challenge};
use gatebook_domain::{
    Refusal,
    captcha::{CaptchaDemand, CaptchaRule},
    event::{CaptchaCause, CaptchaFailed, CaptchaPass, Fact, FlowCause, Outcome, Purpose},
};
use serde_json::Value;

use crate::{Call, Failure};

/// A demand for a captcha that was not met. The caller records it and refuses.
pub(crate) struct CaptchaMiss {
    pub(crate) refusal: Refusal,
    pub(crate) outcome: Outcome,
    pub(crate) cause: FlowCause,
    pub(crate) failure: Option<Fact>,
}

impl Call {
    pub fn captcha_challenge(&self, action: Option<Purpose>) -> Result<Challenge, Failure> {
        self.altcha().challenge(action.map(Purpose::as_str), self.now()).map_err(Failure::internal)
    }

    pub(crate) fn captcha_rule(&self) -> CaptchaRule {
        CaptchaRule::for_client(&self.settings().captcha, &self.origin.client)
    }

    /// Spends the token if it is good.
    pub(crate) async fn check_captcha(
        &self,
        token: Option<&Value>,
        flow: Purpose,
    ) -> Result<Result<CaptchaPass, CaptchaMiss>, Failure> {
        let provider = self.settings().captcha.first_provider();
        let demand = CaptchaDemand {
            provider: provider.kind,
            alias: provider.alias().to_owned(),
            site_key: None,
            challenge_url: Some(format!("/v1/tenants/{}/captcha/challenge", self.log().tenant())),
        };
        // A form posts an empty field for a widget that was not touched.
        let Some(token) = token.filter(|token| token.as_str() != Some("")) else {
            return Ok(Err(CaptchaMiss {
                refusal: Refusal::CaptchaRequired(demand),
                outcome: Outcome::CaptchaRequired,
                cause: FlowCause::CaptchaRequired,
                failure: None,
            }));
        };
        let detail = match self.altcha().verify(token, flow.as_str(), self.now()) {
            Ok(solved) if self.log().spend_token(solved.nonce, solved.expires_at).await? => {
                return Ok(Ok(CaptchaPass::Solved));
            }
            Ok(_) => "already_used",
            Err(detail) => detail,
        };
        let failure = CaptchaFailed {
            flow,
            provider: demand.provider,
            alias: demand.alias.clone(),
            cause: CaptchaCause::BadToken,
            detail: detail.to_owned(),
        };
        Ok(Err(CaptchaMiss {
            refusal: Refusal::CaptchaFailed(demand),
            outcome: Outcome::CaptchaFailed,
            cause: FlowCause::CaptchaFailed,
            failure: Some(failure.into()),
        }))
    }

    fn altcha(&self) -> Altcha<'_> {
        Altcha::new(self.log().tenant(), &self.log().keys().for_purpose("altcha"))
    }
}
