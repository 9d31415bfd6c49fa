//! How a flow can go on.

use gatebook_commands::sign_in::flow::{CaptchaHint, NextBranch};
use gatebook_domain::{Secret, Time, screening::captcha::CaptchaDemand, settings::CaptchaMode};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

/// One open branch.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct NextStep {
    /// What to send as `method`. But `email` and `username`, in an `identify` step, are kinds of `identifier`: send that alone.
    method: &'static str,
    /// Left out if the branch asks for none.
    #[serde(skip_serializing_if = "Option::is_none")]
    captcha: Option<BranchCaptchaNeed>,
    /// The provider that `risk_token` should come from.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<CaptchaDemand>,
    /// There once a code has been asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    code_expires_at: Option<Time>,
    /// For an authenticator app that is being enrolled, like the next two.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uri: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    qr_svg: Option<Secret>,
    /// For the browser's `navigator.credentials`, once `passkey` has been chosen.
    #[serde(skip_serializing_if = "Option::is_none")]
    options: Option<Value>,
}

#[derive(Debug, Serialize, ToSchema)]
struct BranchCaptchaNeed {
    mode: CaptchaMode,
    /// False if that depends on risk or on failures. Wait for `captcha_required` then.
    required: bool,
    #[serde(flatten)]
    demand: CaptchaDemand,
}

impl From<NextBranch> for NextStep {
    fn from(branch: NextBranch) -> Self {
        let totp = branch.new_totp.as_ref();
        Self {
            method: branch.choice.as_str(),
            captcha: branch.captcha.map(|CaptchaHint { mode, required, demand }| {
                BranchCaptchaNeed { mode, required, demand }
            }),
            risk: branch.risk,
            code_expires_at: branch.code_expires_at,
            secret: totp.map(|it| it.secret.clone()),
            uri: totp.map(|it| it.uri.clone()),
            qr_svg: totp.map(|it| it.qr_svg.clone()),
            options: branch.passkey_options,
        }
    }
}
