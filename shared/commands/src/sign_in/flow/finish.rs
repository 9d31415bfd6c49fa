//! The commit that ends a flow: what it drafted reaches the account, and its session starts.

use gatebook_credentials::token;
use gatebook_domain::{
    Identifier, Refusal, Secret, UserId,
    account::{self, Account, Authority, factors, passkey, password::Breach, session},
    event::{AccountRecovered, Method, SessionStarted, UserRegistered},
    sign_in::{
        attempt::Finding,
        flow::{Clearance, Flow, FlowKind},
    },
};
use gatebook_store::{Change, Pending, Stream};

use super::user_of;
use crate::{
    Call, Failure, IssuedToken, LiveSession,
    account::{devices, session_tokens::OtherTokens},
    sign_in::{gate::AcceptedCredential, verifiers},
};

pub struct SignedIn {
    pub user_id: UserId,
    pub account: Account,
    pub session: IssuedToken,
    pub device_token: Option<Secret>,
    /// New backup codes, if the flow enrolled an authenticator.
    pub backup_codes: Vec<Secret>,
    /// The number of backup codes left, if it is low.
    pub low_backup_codes: Option<u32>,
    pub has_breached_password: bool,
    /// Set if proving the address ended what whoever registered it had.
    pub has_claimed_account: bool,
}

/// What a right credential has done to a flow.
pub(super) struct CompletedStep {
    pub(super) account: Stream<Account>,
    pub(super) signed_in: Option<SignedIn>,
    pub(super) bypass_token: Option<Secret>,
}

/// Moves the flow on in the commit that accepts a credential. `planned` is false for a step that a rule
/// added to the plan, such as an enrolled second factor.
pub(super) fn complete_step(
    call: &Call,
    accepted: AcceptedCredential<'_, '_>,
    planned: bool,
) -> Result<CompletedStep, Failure> {
    let AcceptedCredential { change, account, state, attempt, finding } = accepted;
    let user_id = account.user_id().ok_or(Refusal::InvalidCredentials)?;
    let pending = state.flow.as_mut().ok_or(Refusal::FlowExpired)?;
    let flow = &mut pending.value;
    let bypass_token = flow
        .earns_bypass(attempt.captcha)
        .then(|| verifiers::bypass_tokens(call, user_id, account.state()).issue(change.now()));
    if let Finding::Passkey(used) = finding {
        flow.proved_passkey = Some(used.passkey_id);
    }
    flow.clearance = Clearance::default();
    flow.accept(attempt.method, planned, user_id, account.state());
    let signed_in = conclude(call, change, pending, Some(account), state.session.take())?;
    Ok(CompletedStep { account: account.clone(), signed_in, bypass_token })
}

/// Saves a flow that needs more, deletes one that wrong codes have ended, and finishes any other.
pub(super) fn conclude(
    call: &Call,
    change: &mut Change<'_>,
    pending: &mut Pending<Flow>,
    account: Option<&mut Stream<Account>>,
    from: Option<LiveSession>,
) -> Result<Option<SignedIn>, Failure> {
    let flow = &pending.value;
    let settings = call.settings();
    if flow.need(&flow.plan(settings)?, account.as_deref().map(Stream::state), settings).is_some() {
        if flow.code_tries_left(settings) == 0 {
            change.delete(pending)
        } else {
            change.save(pending)?
        }
        return Ok(None);
    }
    change.delete(pending);
    let flow = &pending.value;
    let mut new_account = None;
    let account = match account {
        Some(account) => account,
        None if flow.kind == FlowKind::Signup => {
            call.idempotency.keep(call.log(), change, user_of(pending).0)?;
            new_account.insert(change.new_account(user_of(pending))?)
        }
        None => return Err(Refusal::FlowExpired.into()),
    };

    let has_claimed_account = account::is_claimed_by(account.state(), flow);
    change.record_all(account, account::prove_address(account.state(), flow))?;
    let backup_codes = record_draft(call, change, flow, account)?;
    let device_token = Some(devices::remember(change, account, flow.device_token.as_ref())?);
    let own_token = flow
        .subject
        .as_ref()
        .and_then(|it| it.session.clone())
        .filter(|_| flow.kind == FlowKind::Reauth);
    let signed_in = match from.zip(own_token) {
        Some((mut live, (session_id, token))) => {
            let reauthenticated =
                session::reauthenticate(session_id, &live.token, flow.all_methods());
            change.record_session(&mut live.session, account, reauthenticated)?;
            let issued = match live.rotate(call, change, account, OtherTokens::Stay)? {
                Some(new) => new,
                None => IssuedToken::of(session_id, live.session.state(), token)?,
            };
            SignedIn::new(call, account, issued)?
        }
        None => start_session(call, change, account, flow.all_methods(), flow.identifier.as_ref())?,
    };
    let has_breached_password =
        flow.draft.password.as_ref().is_some_and(|it| it.breach == Breach::Found);
    Ok(Some(SignedIn {
        device_token,
        backup_codes,
        has_breached_password,
        has_claimed_account,
        ..signed_in
    }))
}

/// Records what the flow has created. Returns any new backup codes.
fn record_draft(
    call: &Call,
    change: &mut Change<'_>,
    flow: &Flow,
    account: &mut Stream<Account>,
) -> Result<Vec<Secret>, Failure> {
    let draft = &flow.draft;
    let mut facts = Vec::new();
    let mut codes = Vec::new();
    let hash = draft.password.as_ref().map(|password| password.hash.clone());
    if flow.kind.creates_account() {
        let registered = UserRegistered {
            captcha: draft.captcha,
            email_verified: draft.email_verified,
            ..UserRegistered::default()
        };
        facts.push(account::register(registered, draft.names.clone(), hash));
    } else if let Some(hash) = hash {
        let recovered =
            AccountRecovered { without_mail: !flow.methods.contains(&Method::EmailOtp) };
        facts.extend([account::change_password(hash, None), recovered.into()]);
    }
    facts.extend(draft.password.as_ref().and_then(|password| password.breach.fact()));
    if let Some((totp, user)) = draft.totp.clone().zip(account.user_id()) {
        let digests;
        (codes, digests) =
            verifiers::backup_codes(call, user).generate(call.settings().mfa.backup_codes);
        facts.push(factors::enrol(totp, digests));
    }
    facts.extend(
        draft
            .passkey
            .as_ref()
            .map(|new| passkey::add(account.state(), new, None, Authority::Owner))
            .transpose()?,
    );
    if account.state().demo && !facts.is_empty() {
        return Err(session::DEMO_IS_SHARED.into());
    }
    change.record_all(account, facts)?;
    Ok(codes)
}

pub(crate) fn start_session(
    call: &Call,
    change: &mut Change<'_>,
    account: &Stream<Account>,
    methods: Vec<Method>,
    typed: Option<&Identifier>,
) -> Result<SignedIn, Failure> {
    let (session_id, mut session) = Change::new_session(account);
    let token =
        token::new_session_token(account.user_id().ok_or(Refusal::InvalidCredentials)?, session_id);
    let started = session::start(
        session_id,
        account.state(),
        methods,
        &call.settings().session,
        change.now(),
    );
    let started = SessionStarted { in_browser: call.is_on_pages, ..started };
    let mut started = session::issuing(started, token::digest(&token));
    started.personal.identifier = typed.cloned();
    change.record_session(&mut session, account, started)?;
    SignedIn::new(call, account, IssuedToken::of(session_id, session.state(), token)?)
}

impl SignedIn {
    fn new(call: &Call, account: &Stream<Account>, session: IssuedToken) -> Result<Self, Failure> {
        let left = account.state().backup_codes_left();
        let is_low =
            account.state().has(Method::Totp) && left <= call.settings().mfa.low_backup_codes;
        Ok(Self {
            user_id: account.user_id().ok_or(Refusal::InvalidCredentials)?,
            account: account.state().clone(),
            session,
            device_token: None,
            backup_codes: Vec::new(),
            low_backup_codes: is_low.then_some(left),
            has_breached_password: false,
            has_claimed_account: false,
        })
    }
}
