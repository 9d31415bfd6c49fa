use Outcome::{Accepted, CaptchaRequired, IpBlocked, Locked, RateLimited, WrongSecret};
use serde_json::{Value, json};
use uuid::Uuid;

use super::*;
use crate::{
    RequestId, Time,
    account::lockout::{Counter, CounterKind},
    event::{Method, Personal, Purpose},
};

/// Ada's passwords from one address, a second apart, as they are recorded with no captcha.
fn backtest(outcomes: &[Outcome], mut proposed: Value) -> Report {
    let actual: Settings = serde_json::from_value(json!({"captcha": {"mode": "never"}})).unwrap();
    if proposed["captcha"].is_null() {
        proposed["captcha"] = json!({"mode": "never"});
    }
    let proposed = serde_json::from_value(proposed).unwrap();
    let policies = Policies { actual, proposed, addresses: AddressRules::default() };
    let personal = Personal { ip: Some([203, 0, 113, 7].into()), ..Personal::default() };
    let (mut backtest, mut counter) = (Backtest::default(), Counter::default());
    for (position, outcome) in (1..).zip(outcomes) {
        let time = Time::default() + position as u32;
        let mut data = LoginAttempted::new(Purpose::Login, Method::Password, *outcome);
        if *outcome == Outcome::WrongSecret {
            counter = counter.after_failure(&policies.actual.lockout, time);
            data.counter = Some(counter.reading(CounterKind::Password, None));
        }
        let lock = data.counter.clone().zip(counter.locked_until);
        let lock = lock.map(|(counter, locked_until)| {
            crate::event::LockoutTriggered { counter, locked_until }.into()
        });
        for event in [data.into()].iter().chain(&lock) {
            let (user_id, personal) = (Some(UserId(Uuid::nil())), Some(&personal));
            backtest.replay(
                Recorded {
                    position,
                    time,
                    user_id,
                    stream: None,
                    request_id: RequestId(Uuid::nil()),
                    event,
                    personal,
                },
                ProvenAccount::default(),
                &policies,
                true,
            );
        }
    }
    assert_eq!(backtest.report.unknown.unexplained, 0);
    backtest.report
}

fn changes(report: &Report) -> Vec<(Outcome, Option<Outcome>, u64)> {
    report.changes.iter().map(|it| (it.recorded, it.proposed, it.count)).collect()
}

#[test]
fn a_stricter_lockout_stops_failures_sooner_and_shuts_the_owner_out() {
    let report = backtest(
        &[WrongSecret, WrongSecret, WrongSecret, Accepted],
        json!({"lockout": {"threshold": 2}}),
    );
    assert_eq!(changes(&report), [(WrongSecret, Some(Locked), 1), (Accepted, Some(Locked), 1)]);
    assert_eq!((report.failures_stopped_sooner, report.sign_ins.refused), (1, 1));
}

#[test]
fn a_looser_lockout_cannot_say_whether_the_passwords_it_lets_through_were_right() {
    let report =
        backtest(&[[WrongSecret; 5], [Locked; 5]].concat(), json!({"lockout": {"threshold": 7}}));
    assert_eq!(changes(&report), [(Locked, None, 2)]);
    assert!(
        report.caveats()[1].contains("nobody knows") && report.caveats()[1].contains("2 requests")
    );
}

#[test]
fn a_challenged_owner_is_taken_to_get_in() {
    let report = backtest(
        &[WrongSecret, WrongSecret, Accepted, Accepted],
        json!({"captcha": {"mode": "adaptive"}}),
    );
    assert_eq!(changes(&report), [(Accepted, Some(CaptchaRequired), 1)]);
}

#[test]
fn limits_on_an_address_are_replayed() {
    let blocking = backtest(&[WrongSecret; 4], json!({"ip_blocking": {"threshold": 3}}));
    assert_eq!(changes(&blocking), [(WrongSecret, Some(IpBlocked), 1)]);
    let limiting = backtest(&[Accepted; 5], json!({"rate_limit": {"per_minute": 3}}));
    assert_eq!(changes(&limiting), [(Accepted, Some(RateLimited), 2)]);
}
