//! Every sign-in is a flow: a short state machine that yields one session at its end.
//!
//! ```text
//! signup:  Identify ─▶ ChoosePassword ─▶ Finished
//! login:   Identify ─▶ Password ─▶ SecondFactor, if one is enrolled ─▶ Finished
//! ```

use serde::{Deserialize, Serialize};

use crate::{
    Identifier, Names, Refusal, Secret, Time, UserId,
    account::Account,
    event::{CaptchaPass, Method, Purpose},
    risk::Risk,
    settings::Settings,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum FlowKind {
    Signup,
    Login,
}

impl From<FlowKind> for Purpose {
    fn from(kind: FlowKind) -> Self {
        match kind {
            FlowKind::Signup => Self::Signup,
            FlowKind::Login => Self::Login,
        }
    }
}

/// What a flow waits for, with all that it has learnt on the way there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    Identify,
    ChoosePassword { names: Names },
    Password { identifier: Identifier },
    SecondFactor { identifier: Identifier, user_id: UserId, epoch: u32, offered: Vec<Method> },
    Finished,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flow {
    pub kind: FlowKind,
    pub step: Step,
    pub expires_at: Time,
    /// A captcha that was passed and has not yet paid for a try.
    pub captcha: Option<CaptchaPass>,
    /// An outside provider's assessment that has not yet served for a try.
    pub risk: Option<Risk>,
    /// The last one that was sent, valid or not.
    pub device_token: Option<Secret>,
    /// The credentials accepted so far.
    pub methods: Vec<Method>,
    /// Counted when a try is reserved, so that an abandoned one counts too.
    code_tries: u32,
}

impl Flow {
    pub fn start(kind: FlowKind, settings: &Settings, now: Time) -> Self {
        Self {
            kind,
            step: Step::Identify,
            expires_at: now + settings.flow_lifetime,
            captcha: None,
            risk: None,
            device_token: None,
            methods: Vec::new(),
            code_tries: 0,
        }
    }

    /// The step that follows `Identify`.
    pub fn identified(
        &self,
        identifier: Identifier,
        username: Option<Identifier>,
    ) -> Result<Step, Refusal> {
        match (self.kind, username) {
            (FlowKind::Signup, username) => {
                Ok(Step::ChoosePassword { names: Names::new(identifier, username)? })
            }
            (FlowKind::Login, None) => Ok(Step::Password { identifier }),
            (FlowKind::Login, Some(_)) => {
                Err(Refusal::invalid("username", "is for registering; sign in with `identifier`"))
            }
        }
    }

    /// The name can be corrected until a credential has been accepted for it, and never after.
    pub fn identify(&mut self, step: Step, captcha: Option<CaptchaPass>) {
        if self.methods.is_empty() {
            // One user's own pass must not pay for another name, or outlive its revocation.
            let is_personal = |pass: &CaptchaPass| {
                matches!(pass, CaptchaPass::BypassToken | CaptchaPass::ApiSecret)
            };
            self.captcha = captcha.filter(|pass| !is_personal(pass)).or(self.captcha);
            self.step = step;
        }
    }

    /// The credentials that can move the flow on.
    pub fn offered(&self) -> Vec<Method> {
        match &self.step {
            Step::Identify | Step::ChoosePassword { .. } | Step::Password { .. } => {
                vec![Method::Password]
            }
            Step::SecondFactor { offered, .. } => offered.clone(),
            Step::Finished => Vec::new(),
        }
    }

    pub fn code_tries_left(&self, settings: &Settings) -> u32 {
        settings.mfa.totp_max_attempts.saturating_sub(self.code_tries)
    }

    /// A flow ends with its time, and with anything that ends the account's sessions or factors.
    pub fn require_live(&self, account: &Account, now: Time) -> Result<(), Refusal> {
        let current = match self.step {
            Step::SecondFactor { epoch, .. } => {
                epoch == account.epoch && account.has_second_factor()
            }
            _ => true,
        };
        if current && now < self.expires_at { Ok(()) } else { Err(Refusal::FlowExpired) }
    }

    pub fn reserve_try(&mut self, settings: &Settings) -> Result<(), Refusal> {
        (self.captcha, self.risk) = (None, None);
        if matches!(self.step, Step::SecondFactor { .. }) {
            if self.code_tries_left(settings) == 0 {
                return Err(Refusal::FlowExpired);
            }
            self.code_tries += 1;
        }
        Ok(())
    }

    /// Moves on after a credential was accepted.
    pub fn accept(&mut self, method: Method, user_id: UserId, account: &Account) {
        self.methods.push(method);
        self.step = match &self.step {
            Step::Password { identifier } if account.has_second_factor() => {
                let backup = (account.backup_codes_left() > 0).then_some(Method::BackupCode);
                Step::SecondFactor {
                    identifier: identifier.clone(),
                    user_id,
                    epoch: account.epoch,
                    offered: [Method::Totp].into_iter().chain(backup).collect(),
                }
            }
            _ => Step::Finished,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        event::MfaReset,
        testing::{enrolled, given, name, noon, record, registered},
    };

    const USER: UserId = UserId(uuid::Uuid::from_u128(1));

    fn after_password(account: &Account) -> Flow {
        let mut flow = Flow::start(FlowKind::Login, &Settings::default(), noon());
        flow.step = flow.identified(name("ada"), None).unwrap();
        flow.accept(Method::Password, USER, account);
        flow
    }

    #[test]
    fn an_enrolled_second_factor_is_always_asked_for() {
        assert_eq!(after_password(&given([registered()])).step, Step::Finished);
        let flow = after_password(&given(enrolled()));
        assert_eq!(flow.offered(), [Method::Totp, Method::BackupCode]);
    }

    #[test]
    fn a_flow_allows_five_codes() {
        let (mut flow, settings) = (after_password(&given(enrolled())), Settings::default());
        for _ in 0..5 {
            assert_eq!(flow.reserve_try(&settings), Ok(()));
        }
        assert_eq!(flow.reserve_try(&settings), Err(Refusal::FlowExpired));
    }

    #[test]
    fn a_flow_ends_with_its_time_or_with_a_reset() {
        let mut account = given(enrolled());
        let flow = after_password(&account);
        assert_eq!(flow.require_live(&account, noon() + 599), Ok(()));
        assert_eq!(flow.require_live(&account, noon() + 600), Err(Refusal::FlowExpired));
        record(&mut account, &[MfaReset {}.into()]);
        record(&mut account, &enrolled()[1..]);
        assert_eq!(flow.require_live(&account, noon()), Err(Refusal::FlowExpired));
    }
}
