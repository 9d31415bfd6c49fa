//! Every sign-in is a flow: a plan of steps, each with branches, that yields one session at its end.
//!
//! What a flow proves goes into `methods`. What it creates goes into `draft`, and reaches the
//! account only in the commit that finishes the flow.

mod need;
mod plan;
mod second_factors;

use serde::{Deserialize, Serialize};

use crate::{
    Identifier, Names, PasskeyId, Refusal, Secret, SessionId, Time, UserId,
    account::{Account, mail::MailedCode, passkey::NewPasskey, password::NewPassword},
    event::{CaptchaPass, Method, Purpose},
    screening::risk::Risk,
    settings::Settings,
    vocabulary::vocabulary,
};

pub use self::{
    need::Need,
    plan::{Branch, Choice, Guard, Plan, Step},
};

vocabulary! {
    FlowKind {
        Signup = "signup",
        Promote = "promote",
        Login = "login",
        SignupLogin = "signup_login",
        Reauth = "reauth",
        AccountRecovery = "account_recovery",
    }
}

impl FlowKind {
    pub fn creates_account(self) -> bool {
        matches!(self, Self::Signup | Self::Promote)
    }
}

impl From<FlowKind> for Purpose {
    fn from(kind: FlowKind) -> Self {
        match kind {
            FlowKind::Signup => Self::Signup,
            FlowKind::Promote => Self::Promote,
            FlowKind::Login => Self::Login,
            FlowKind::SignupLogin => Self::SignupLogin,
            FlowKind::Reauth => Self::Reauth,
            FlowKind::AccountRecovery => Self::AccountRecovery,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flow {
    pub kind: FlowKind,
    /// The name of the written flow. None for the generated one.
    pub name: Option<String>,
    shape: String,
    pub expires_at: Time,
    /// The place in the plan.
    step: usize,
    /// Rises with every move, so that a request can tell that another got there first.
    moves: u32,

    pub identifier: Option<Identifier>,
    /// Whether the name has been through its own branch's checks.
    pub screened: bool,
    pub subject: Option<Subject>,
    /// The account's credentials that were accepted so far.
    pub methods: Vec<Method>,
    /// Which passkey it was, if one is among `methods`.
    #[serde(default)]
    pub proved_passkey: Option<PasskeyId>,
    pub draft: Draft,
    pub challenge: Option<Challenge>,

    pub clearance: Clearance,
    /// The last device token that was sent, valid or not.
    pub device_token: Option<Secret>,
    /// The codes tried in this step. Each is counted when it is reserved, so an abandoned attempt counts too.
    code_tries: u32,
    pub codes_mailed: u32,
}

/// Whose flow it is, once that is known for sure.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subject {
    pub user_id: UserId,
    pub epoch: u32,
    /// The session that started it, with its token.
    pub session: Option<(SessionId, Secret)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Draft {
    pub names: Names,
    pub captcha: Option<CaptchaPass>,
    pub email_verified: bool,
    pub password: Option<NewPassword>,
    /// The secret, and the step of the code that confirmed it.
    pub totp: Option<(Secret, u64)>,
    pub passkey: Option<NewPasskey>,
}

/// What the user was given, and must answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Challenge {
    Code(MailedCode),
    NewTotp {
        secret: Secret,
    },
    /// The options for the browser, and the state that checks its answer.
    Passkey {
        options: serde_json::Value,
        state: Secret,
    },
}

/// What an earlier request got past and no try has used up, each with its provider's alias.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Clearance {
    pub captcha: Option<(String, CaptchaPass)>,
    pub risk: Option<(String, Risk)>,
}

impl Clearance {
    /// Adds only what a request has earned since it saw `seen`. Another may have used that up meanwhile.
    pub fn add_earned(&mut self, seen: &Self, cleared: &Self) {
        if cleared.captcha != seen.captcha {
            self.captcha.clone_from(&cleared.captcha);
        }
        if cleared.risk != seen.risk {
            self.risk.clone_from(&cleared.risk);
        }
    }

    /// An outage that one branch lets through does not pay for a branch that fails closed.
    pub fn captcha_for(&self, guard: &Guard<'_>) -> Option<CaptchaPass> {
        let (alias, pass) = self.captcha.as_ref()?;
        Some(*pass).filter(|pass| {
            alias == guard.provider.alias() && (guard.fail_open || *pass != CaptchaPass::FailedOpen)
        })
    }
}

impl Draft {
    pub fn has(&self, method: Method) -> bool {
        match method {
            Method::Password => self.password.is_some(),
            Method::EmailOtp => self.email_verified,
            Method::Totp => self.totp.is_some(),
            Method::Passkey => self.passkey.is_some(),
            Method::BackupCode => false,
        }
    }
}

impl Flow {
    pub fn start(kind: FlowKind, name: Option<String>, settings: &Settings, now: Time) -> Self {
        Self {
            kind,
            shape: Plan::of(settings, kind, name.as_deref())
                .map(|plan| plan.shape())
                .unwrap_or_default(),
            name,
            expires_at: now + settings.flow_lifetime,
            step: 0,
            moves: 0,
            identifier: None,
            screened: false,
            subject: None,
            methods: Vec::new(),
            proved_passkey: None,
            draft: Draft::default(),
            challenge: None,
            clearance: Clearance::default(),
            device_token: None,
            code_tries: 0,
            codes_mailed: 0,
        }
    }

    /// A flow whose steps have been rewritten under it is over.
    pub fn plan<'s>(&self, settings: &'s Settings) -> Result<Plan<'s>, Refusal> {
        let plan = Plan::of(settings, self.kind, self.name.as_deref());
        plan.filter(|plan| plan.shape() == self.shape).ok_or(Refusal::FlowExpired)
    }

    pub fn become_login_or_signup(
        &mut self,
        kind: FlowKind,
        name: Option<String>,
        settings: &Settings,
    ) {
        let Self { shape, name, .. } = Self::start(kind, name, settings, self.expires_at);
        self.kind = kind;
        self.name = name;
        self.shape = shape;
        self.moves += 1;
    }

    /// False if another request has moved the flow on since `earlier` was read.
    pub fn is_at_same_step(&self, earlier: &Self) -> bool {
        self.moves == earlier.moves
    }

    /// The name can be corrected until a credential has been accepted for it, and never after.
    pub fn takes_name(&self) -> bool {
        self.kind != FlowKind::Reauth && self.methods.is_empty()
    }

    /// Whether the next credential is the first of a sign-in. A reauth has its session already.
    pub fn awaits_first_credential(&self) -> bool {
        self.takes_name()
    }

    /// Whether the credential that is now being accepted earns a token that stands in for later captchas.
    pub fn earns_bypass(&self, captcha: Option<CaptchaPass>) -> bool {
        self.kind == FlowKind::Login
            && self.methods.is_empty()
            && captcha == Some(CaptchaPass::Solved)
    }

    /// Forgets all that was done under an earlier name.
    pub fn identify(&mut self, identifier: Option<Identifier>, names: Names) {
        self.identifier = identifier;
        self.screened = false;
        self.challenge = None;
        self.draft = Draft { names, ..Draft::default() };
        self.step = 1;
        self.moves += 1;
    }

    /// Moves past a need that was met.
    pub fn advance(&mut self, planned: bool) {
        self.step += usize::from(planned);
        self.moves += 1;
        self.challenge = None;
        self.code_tries = 0;
    }

    /// Moves on after one of the account's credentials was accepted.
    pub fn accept(&mut self, method: Method, planned: bool, user_id: UserId, account: &Account) {
        self.methods.push(method);
        self.subject.get_or_insert(Subject { user_id, epoch: account.epoch, session: None });
        self.advance(planned);
    }

    /// What the session will say that its user showed.
    pub fn all_methods(&self) -> Vec<Method> {
        let created =
            Method::ALL.iter().filter(|it| self.draft.has(**it) && !self.methods.contains(it));
        let created =
            created.filter(|it| self.kind != FlowKind::AccountRecovery || **it != Method::Password);
        self.methods.iter().chain(created).copied().collect()
    }

    /// A flow ends with its time, and with anything that ends the account's sessions.
    pub fn require_live(&self, account: &Account, now: Time) -> Result<(), Refusal> {
        let current =
            self.subject.as_ref().is_none_or(|it| it.epoch == account.epoch && !account.disabled);
        if current && now < self.expires_at { Ok(()) } else { Err(Refusal::FlowExpired) }
    }

    pub fn code_tries_left(&self, settings: &Settings) -> u32 {
        settings.mfa.totp_max_attempts.saturating_sub(self.code_tries)
    }

    pub fn reserve_attempt(&mut self, method: Method, settings: &Settings) -> Result<(), Refusal> {
        self.clearance = Clearance::default();
        if method.is_code() {
            if self.code_tries_left(settings) == 0 {
                return Err(Refusal::FlowExpired);
            }
            self.code_tries += 1;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        event::MfaReset,
        testing::{enrolled, given, name, noon, record, registered},
    };

    fn after_password(account: &Account) -> Flow {
        let mut flow = Flow::start(FlowKind::Login, None, &Settings::default(), noon());
        flow.identify(Some(name("ada")), Names::default());
        flow.accept(Method::Password, true, UserId(uuid::Uuid::from_u128(1)), account);
        flow
    }

    fn asks(flow: &Flow, account: &Account, settings: &Settings) -> String {
        let need = flow.need(&flow.plan(settings).unwrap(), Some(account), settings);
        let words = need.iter().flat_map(|it| {
            [it.kind.as_str()].into_iter().chain(it.branches.iter().map(|it| it.choice.as_str()))
        });
        words.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_enrolled_second_factor_is_asked_for_even_if_the_flow_has_made_another() {
        let (plain, mut settings) = (given([registered()]), Settings::default());
        let mut flow = after_password(&plain);
        assert_eq!(asks(&flow, &plain, &settings), "");
        settings.mfa.required = true;
        assert_eq!(asks(&flow, &plain, &settings), "create_authenticator totp passkey");
        flow.draft.totp = Some(("an intruder's".into(), 1));
        assert_eq!(asks(&flow, &given(enrolled()), &settings), "authenticate totp backup_code");
    }

    #[test]
    fn a_flow_ends_with_its_time_or_with_a_reset() {
        let mut account = given(enrolled());
        let flow = after_password(&account);
        assert_eq!(flow.require_live(&account, noon() + 599), Ok(()));
        assert_eq!(flow.require_live(&account, noon() + 600), Err(Refusal::FlowExpired));
        record(&mut account, &[MfaReset {}.into()]);
        assert_eq!(flow.require_live(&account, noon()), Err(Refusal::FlowExpired));
    }

    #[test]
    fn a_captcha_that_was_used_up_meanwhile_is_not_given_back() {
        let solved =
            Clearance { captcha: Some(("main".to_owned(), CaptchaPass::Solved)), risk: None };
        let mut stored = Clearance::default();
        stored.add_earned(&solved, &solved);
        assert_eq!(stored, Clearance::default());
        stored.add_earned(&Clearance::default(), &solved);
        assert_eq!(stored, solved);
    }
}
