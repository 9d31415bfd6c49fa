//! Flows as an operator writes them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CaptchaMode, section};
use crate::{event::Method, input::objects, sign_in::flow::FlowKind, vocabulary::vocabulary};

section! {
    /// For a kind with no flows, one is generated.
    FlowSettings {
        #[serde(deserialize_with = "objects")]
        signup_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
        #[serde(deserialize_with = "objects")]
        promote_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
        #[serde(deserialize_with = "objects")]
        login_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
        #[serde(deserialize_with = "objects")]
        signup_login_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
        #[serde(deserialize_with = "objects")]
        reauth_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
        #[serde(deserialize_with = "objects")]
        account_recovery_flows: Vec<WrittenFlow> = Vec::new() => by_the_flows,
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WrittenFlow {
    /// The one named `default` runs when a request names none.
    pub name: String,
    /// Whether a caller without a key may name it.
    #[serde(default)]
    pub public: bool,
    #[serde(deserialize_with = "objects")]
    pub steps: Vec<WrittenStep>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WrittenStep {
    #[serde(rename = "type")]
    pub kind: StepType,
    #[serde(deserialize_with = "objects")]
    pub one_of: Vec<WrittenBranch>,
}

section! {
    WrittenBranch {
        /// For an `identify` step.
        #[serde(skip_serializing_if = "Option::is_none")]
        identification: Option<Identification> = None => by_the_flows,
        /// For the other steps.
        #[serde(skip_serializing_if = "Option::is_none")]
        authentication: Option<Authentication> = None => by_the_flows,
        #[serde(skip_serializing_if = "Option::is_none")]
        captcha: Option<BranchCaptcha> = None => by_the_flows,
        #[serde(skip_serializing_if = "Option::is_none")]
        risk_assessment: Option<BranchRisk> = None => by_the_flows,
        /// For `signup_login`: the flows to hand over to, if not the usual ones.
        #[serde(skip_serializing_if = "Option::is_none")]
        signup_flow: Option<String> = None => by_the_flows,
        #[serde(skip_serializing_if = "Option::is_none")]
        login_flow: Option<String> = None => by_the_flows,
    }
}

section! {
    BranchCaptcha {
        mode: CaptchaMode = CaptchaMode::Never => by_the_flows,
        /// The tenant's first, if left out.
        provider: Option<ProviderName> = None => by_the_flows,
        /// The tenant's, if left out.
        fail_open: Option<bool> = None => by_the_flows,
    }
}

section! {
    BranchRisk {
        enabled: bool = true => by_the_flows,
        /// The built-in factors, if left out.
        provider: Option<ProviderName> = None => by_the_flows,
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProviderName {
    pub alias: String,
}

vocabulary! {
    StepType {
        Identify = "identify",
        CreateAuthenticator = "create_authenticator",
        Authenticate = "authenticate",
    }
}

vocabulary! {
    Identification {
        Email = "email",
        Username = "username",
        Passkey = "passkey",
    }
}

vocabulary! {
    /// Each kind of credential has a short name and a long one.
    Authentication {
        Password = "password",
        PrimaryPassword = "primary_password",
        EmailOtp = "email_otp",
        PrimaryOobOtpEmail = "primary_oob_otp_email",
        Passkey = "passkey",
        PrimaryPasskey = "primary_passkey",
        Totp = "totp",
        SecondaryTotp = "secondary_totp",
        BackupCode = "backup_code",
        RecoveryCode = "recovery_code",
    }
}

impl From<Authentication> for Method {
    fn from(written: Authentication) -> Self {
        use Authentication::*;
        match written {
            Password | PrimaryPassword => Self::Password,
            EmailOtp | PrimaryOobOtpEmail => Self::EmailOtp,
            Passkey | PrimaryPasskey => Self::Passkey,
            Totp | SecondaryTotp => Self::Totp,
            BackupCode | RecoveryCode => Self::BackupCode,
        }
    }
}

impl FlowSettings {
    pub fn of_kind(&self, kind: FlowKind) -> &[WrittenFlow] {
        match kind {
            FlowKind::Signup => &self.signup_flows,
            FlowKind::Promote => &self.promote_flows,
            FlowKind::Login => &self.login_flows,
            FlowKind::SignupLogin => &self.signup_login_flows,
            FlowKind::Reauth => &self.reauth_flows,
            FlowKind::AccountRecovery => &self.account_recovery_flows,
        }
    }

    pub fn named(&self, kind: FlowKind, name: &str) -> Option<&WrittenFlow> {
        self.of_kind(kind).iter().find(|flow| flow.name == name)
    }
}

impl WrittenStep {
    pub(super) fn methods(&self) -> impl Iterator<Item = Method> {
        self.one_of.iter().filter_map(|branch| branch.authentication.map(Method::from))
    }
}
