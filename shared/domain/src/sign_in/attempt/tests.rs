use proptest::prelude::*;

use super::*;
use crate::{
    account::change_password,
    event::{Event, UserDisabled},
    testing::{CODES, SESSION, attempt, enrolled, given, noon, record, registered, seeded},
};

const DEFAULT_RULE: CaptchaRule = CaptchaRule::AboveFailures(1);

fn right_password() -> Finding {
    Finding::Password { changes: 0, rehashed: None }
}

fn totp(step: u64) -> Finding {
    Finding::Totp { secret: "seed".into(), step }
}

fn tried(account: &mut Account, method: Method, finding: &Finding) -> Outcome {
    let settlement = attempt(method).settle(finding, account, &LockoutSettings::default(), noon());
    record(account, &settlement.facts);
    let Event::LoginAttempted(data) = &settlement.facts[0].event else { panic!() };
    assert_eq!(settlement.accepted, data.outcome == Outcome::Accepted);
    data.outcome
}

fn admission(account: &Account, open: usize, rule: CaptchaRule) -> Admission {
    let (attempt, other) = (attempt(Method::Password), attempt(Method::Password));
    let open = vec![Reservation { attempt: other, expires_at: noon() + 20 }; open];
    attempt.admission(account, &open, rule, &LockoutSettings::default(), noon())
}

#[test]
fn a_backup_code_works_once() {
    let mut account = given(enrolled());
    let code = Finding::BackupCode(CODES[1]);
    assert_eq!(tried(&mut account, Method::BackupCode, &code), Outcome::Accepted);
    assert_eq!(tried(&mut account, Method::BackupCode, &code), Outcome::WrongSecret);
    assert_eq!(account.backup_codes, [Some(CODES[0]), None]);
}

#[test]
fn an_accepted_totp_step_bars_itself_and_earlier_ones() {
    let mut account = given(enrolled());
    let outcomes = [7, 7, 6, 8].map(|step| tried(&mut account, Method::Totp, &totp(step)));
    let (yes, no) = (Outcome::Accepted, Outcome::WrongSecret);
    assert_eq!(outcomes, [yes, no, no, yes]);
}

#[test]
fn a_password_that_changed_during_the_hash_is_wrong() {
    let mut account = given([registered(), change_password("new".into(), Some(SESSION))]);
    assert_eq!(tried(&mut account, Method::Password, &right_password()), Outcome::WrongSecret);
}

#[test]
fn a_disabled_account_counts_the_right_password_like_a_wrong_one() {
    let mut account = given([registered(), UserDisabled {}.into()]);
    assert_eq!(tried(&mut account, Method::Password, &right_password()), Outcome::Disabled);
    assert_eq!(account.counter(CounterKind::Password, noon()).failed_attempts, 1);
}

#[test]
fn a_success_clears_only_its_own_counter() {
    let mut account = given(enrolled());
    tried(&mut account, Method::Password, &Finding::NoMatch);
    tried(&mut account, Method::Totp, &Finding::NoMatch);
    tried(&mut account, Method::BackupCode, &Finding::NoMatch);
    tried(&mut account, Method::Password, &right_password());
    assert_eq!(account.counter(CounterKind::Password, noon()).failed_attempts, 0);
    assert_eq!(account.counter(CounterKind::SecondFactor, noon()).failed_attempts, 2);
}

#[test]
fn open_reservations_make_a_try_wait_rather_than_fail() {
    let account = given([registered()]);
    assert_eq!(admission(&account, 4, CaptchaRule::Never), Admission::Admit);
    assert_eq!(admission(&account, 5, CaptchaRule::Never), Admission::Wait);
    assert_eq!(admission(&account, 1, DEFAULT_RULE), Admission::Admit);
    assert_eq!(admission(&account, 2, DEFAULT_RULE), Admission::Wait);
}

#[test]
fn a_lock_is_reported_before_any_captcha() {
    let mut account = Account::default();
    for _ in 0..5 {
        let outcome = tried(&mut account, Method::Password, &Finding::NoMatch);
        assert_eq!(outcome, Outcome::UnknownIdentifier);
    }
    let locked = Admission::Locked { until: noon() + 900 };
    assert_eq!(admission(&account, 0, CaptchaRule::Always), locked);
}

proptest! {
    #![proptest_config(seeded())]

    /// 0 asks for admission, 1 settles a wrong guess, 2 lets a reservation expire.
    #[test]
    fn no_interleaving_admits_more_guesses_than_the_rules_allow(
        moves in prop::collection::vec(0..3_u8, 0..80),
        captcha: bool,
    ) {
        let (rule, limit) = if captcha { (DEFAULT_RULE, 2) } else { (CaptchaRule::Never, 5) };
        let (mut account, mut open, mut admitted) = (given([registered()]), 0, 0);
        for step in moves.into_iter().chain([0; 5]) {
            if step == 0 && admission(&account, open, rule) == Admission::Admit {
                open += 1;
                admitted += 1;
            } else if step == 1 && open > 0 {
                open -= 1;
                tried(&mut account, Method::Password, &Finding::NoMatch);
            } else if step == 2 && open > 0 {
                open -= 1;
                let settings = LockoutSettings::default();
                let facts = attempt(Method::Password).abandon(&account, &settings, noon());
                record(&mut account, &facts);
            }
        }
        prop_assert_eq!(admitted, limit);
    }
}

#[test]
fn a_try_does_not_wait_for_its_own_reservation() {
    let attempt = Attempt { flow: Some(FlowId(uuid::Uuid::nil())), ..attempt(Method::Password) };
    let own = [Reservation { attempt: attempt.clone(), expires_at: noon() + 20 }];
    let (account, settings) = (given([registered()]), LockoutSettings::default());
    assert_eq!(
        attempt.admission(&account, &own, CaptchaRule::Never, &settings, noon()),
        Admission::Admit
    );
}
