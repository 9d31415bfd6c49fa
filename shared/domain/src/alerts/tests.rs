use serde_json::{Value, json};
use uuid::Uuid;

use super::*;
use crate::{
    Network,
    event::{
        CounterReading, IpBlocked, LockoutTriggered, LoginAttempted, Method, Outcome, Purpose,
    },
};

#[derive(Default)]
struct Run {
    rules: Rules,
    settings: Settings,
    position: Position,
    time: Time,
    alerts: Vec<Alert>,
}

impl Run {
    fn see(&mut self, event: impl Into<Event>, user: u32, address: u32) {
        let mut personal = Personal::of_network(Network::of_client(address.to_be_bytes().into()));
        personal.identifier = format!("user{user}").parse().ok();
        let recorded = Recorded {
            position: self.position,
            time: self.time,
            user_id: Some(UserId(Uuid::from_u128(user.into()))),
            stream: None,
            request_id: RequestId(Uuid::nil()),
            event: &event.into(),
            personal: Some(&personal),
        };
        self.position += 1;
        self.alerts.extend(
            self.rules.observe(recorded, InForce { before: &self.settings, after: &self.settings }),
        );
    }

    fn attempt(&mut self, outcome: Outcome, user: u32, address: u32) {
        self.see(LoginAttempted::new(Purpose::Login, Method::Password, outcome), user, address);
    }

    fn count(&self, rule: Rule) -> usize {
        self.alerts.iter().filter(|alert| alert.data.rule == rule).count()
    }
}

#[test]
fn a_flood_of_100_000_guesses_at_many_accounts_from_many_addresses_raises_21_alerts() {
    let mut run = Run::default();
    let counter = CounterReading {
        kind: CounterKind::Password,
        device_id: None,
        failed_attempts: 5,
        locks: 1,
        forget_at: None,
    };
    for guess in 0..100_000 {
        let (user, address) = (guess % 5003, guess % 4001);
        run.attempt(Outcome::WrongSecret, user, address);
        if guess % 20 == 19 {
            run.see(
                LockoutTriggered { counter: counter.clone(), locked_until: run.time },
                user,
                address,
            );
            run.see(IpBlocked { automatic: true, rule_id: None, expires_at: None }, user, address);
        }
        run.time = Time::default() + guess / 1000;
    }
    let rules = [
        Rule::AccountLocked,
        Rule::IpBlocked,
        Rule::CredentialStuffing,
        Rule::DistributedGuessing,
        Rule::FailureSpike,
    ];
    assert_eq!(rules.map(|rule| run.count(rule)), [5, 5, 5, 5, 1]);
    assert_eq!(run.alerts.iter().filter(|alert| alert.data.stands_for_many).count(), 4);
}

#[test]
fn an_office_whose_people_mistype_and_then_get_in_is_no_attack() {
    let mut run = Run::default();
    for user in 0..150 {
        run.attempt(Outcome::WrongSecret, user, 1);
        run.attempt(Outcome::Accepted, user, 1);
    }
    assert!(run.alerts.is_empty(), "{:?}", run.alerts);
}

#[test]
fn failures_count_within_the_window_and_repeats_fold_until_their_time() {
    let mut run = Run::default();
    let mut raised = Vec::new();
    for (wait, addresses) in [(0, 0..4), (300, 4..8), (0, 8..20), (899, 20..30), (1, 30..31)] {
        run.time = run.time + wait;
        addresses.for_each(|address| run.attempt(Outcome::Locked, 1, address));
        raised.push(run.count(Rule::DistributedGuessing));
    }
    assert_eq!(raised, [0, 0, 1, 1, 2]);
    assert_eq!(run.alerts[0].data.evidence, [4, 5, 6, 7, 8]);
}

#[test]
fn only_a_change_for_the_weaker_is_reported() {
    let settings = |value: &Value| serde_json::from_value::<Settings>(value.clone()).unwrap();
    let flow = |fail_open: bool, assesses: bool| {
        let branch = json!({"identification": "email", "captcha": {"mode": "always", "fail_open": fail_open}, "risk_assessment": {"enabled": assesses}});
        json!({"authentication_flow": {"login_flows": [{"name": "default", "steps": [{"type": "identify", "one_of": [branch]}]}]}})
    };
    let beside = |mut both: Value, captcha: Value| {
        let branches =
            both.pointer_mut("/authentication_flow/login_flows/0/steps/0/one_of").unwrap();
        branches
            .as_array_mut()
            .unwrap()
            .push(json!({"identification": "username", "captcha": captcha, "risk_assessment": {"enabled": false}}));
        both
    };
    let beside_none = |flow| beside(flow, json!({"mode": "never"}));
    let beside_open = |flow| beside(flow, json!({"mode": "always", "fail_open": true}));
    let mut seldom = flow(false, true);
    *seldom
        .pointer_mut("/authentication_flow/login_flows/0/steps/0/one_of/0/captcha/mode")
        .unwrap() = "risk_level_high".into();
    let pair = |mode: &str, is_public: bool| {
        let steps = |mode| json!([{"type": "identify", "one_of": [{"identification": "email", "captcha": {"mode": mode}}]}]);
        let other = json!({"name": "other", "public": is_public, "steps": steps("never")});
        json!({"authentication_flow": {"login_flows": [{"name": "default", "steps": steps(mode)}, other]}})
    };
    let provider = |alias: &str, threshold: f64| json!({"captcha": {"providers": [{"type": "recaptchav3", "alias": alias, "threshold": threshold}]}});
    let login = |steps: &[&str]| {
        let step = |methods: &&str| {
            let branches: Vec<_> =
                methods.split(' ').map(|it| json!({"authentication": it})).collect();
            json!({"type": "authenticate", "one_of": branches})
        };
        let steps: Vec<_> = steps.iter().map(step).collect();
        json!({"authentication_flow": {"login_flows": [{"name": "default", "steps": steps}]}})
    };
    for (strong, weak, says) in [
        (flow(false, true), flow(true, true), "a flow fails open"),
        (beside_none(flow(false, true)), beside_none(flow(true, true)), "a flow fails open"),
        (beside_open(flow(false, true)), beside_open(flow(true, true)), "a flow fails open"),
        (
            beside_open(flow(false, true)),
            beside_open(flow(false, false)),
            "a flow assesses no risk",
        ),
        (
            beside_none(flow(false, true)),
            beside_none(seldom),
            "a flow asks for a captcha less often",
        ),
        (flow(false, true), flow(false, false), "a flow assesses no risk"),
        (pair("always", false), pair("never", false), "a flow asks for a captcha less often"),
        (pair("always", true), pair("never", true), "a flow asks for a captcha less often"),
        (pair("always", false), pair("always", true), "a flow asks for a captcha less often"),
        (provider("main", 0.7), provider("other", 0.1), "a captcha provider accepts more"),
        (
            json!({}),
            json!({"risk_assessment": {"thresholds": {"medium": 0.5}}}),
            "risk_assessment.thresholds.medium from 0.3 to 0.5",
        ),
        (json!({}), json!({"lockout": {"threshold": 50}}), "lockout.threshold from 5 to 50"),
        (json!({}), json!({"lockout": {"duration": 1}}), "lockout.duration from 900 to 1"),
        (json!({}), json!({"captcha": {"enabled": false}}), "captcha.enabled from true to false"),
        (json!({}), json!({"captcha": {"mode": "never"}}), "a flow asks for a captcha less often"),
        (
            json!({}),
            json!({"captcha": {"ip_allowlist": ["0.0.0.0/0"]}}),
            "captcha.ip_allowlist is wider",
        ),
        (json!({"mfa": {"required": true}}), json!({}), "mfa.required from true to false"),
        (
            json!({"registration": {"verify_email": true}}),
            json!({}),
            "registration.verify_email from true to false",
        ),
        (
            json!({"registration": {"enabled": false}}),
            json!({}),
            "registration.enabled from false to true",
        ),
        (json!({}), json!({"guests": {"enabled": true}}), "guests.enabled from false to true"),
        (
            json!({}),
            json!({"session": {"lifetime": 31_536_000}}),
            "session.lifetime from 86400 to 31536000",
        ),
        (json!({"profile": "strict"}), json!({}), "profile from strict to compatible"),
        (
            json!({}),
            json!({"web": {"return_urls": ["https://example.com/"]}}),
            "web.return_urls has a new entry",
        ),
        (
            json!({}),
            json!({"passkeys": {"origins": ["https://example.com"]}}),
            "passkeys.origins has a new entry",
        ),
        (
            json!({"audit": {"refusals_per_minute": 0}}),
            json!({}),
            "audit.refusals_per_minute from 0 to 600",
        ),
        (
            login(&["password", "passkey"]),
            login(&["password", "email_otp"]),
            "a flow takes other credentials",
        ),
        (
            login(&["password", "totp"]),
            login(&["password", "totp backup_code"]),
            "a flow takes other credentials",
        ),
        (signup_login_to("default"), signup_login_to("internal"), "a flow has fewer steps"),
        (login(&["passkey"]), login(&["passkey password"]), "a flow takes other credentials"),
        (json!({}), json!({"alerts": {"window": 1}}), "alerts.window from 300 to 1"),
        (
            json!({"captcha": {"ip_allowlist": ["192.0.2.0/28"]}}),
            json!({"captcha": {"ip_allowlist": ["192.0.2.0/24"]}}),
            "captcha.ip_allowlist is wider",
        ),
        (
            json!({}),
            json!({"demo_login": {"enabled": true, "reason": "a fair"}}),
            "demo login is on",
        ),
        (
            json!({}),
            json!({"alerts": {"disabled": ["protection_weakened"]}}),
            "the rule protection_weakened is off",
        ),
    ] {
        let (strong, weak) = (settings(&strong), settings(&weak));
        assert_eq!(
            weakening::of_settings(&strong, &weak, false),
            Some(format!("Protection was relaxed: {says}."))
        );
        assert_eq!(weakening::of_settings(&weak, &strong, false), None);
    }
    let open = |mode: &str| settings(&json!({"captcha": {"fail_open": true, "mode": mode}}));
    assert_eq!(weakening::of_settings(&open("never"), &open("always"), false), None);
    let mut before = settings(&flow(false, true));
    before.captcha.fail_open = true;
    let hidden = weakening::of_settings(&before, &settings(&flow(false, false)), false);
    assert_eq!(hidden.unwrap(), "Protection was relaxed: a flow assesses no risk.");
}

#[test]
fn other_peoples_successes_and_a_guessers_own_accounts_hide_nothing() {
    let mut run = Run::default();
    let counter = CounterReading {
        kind: CounterKind::SecondFactor,
        device_id: None,
        failed_attempts: 3,
        locks: 0,
        forget_at: None,
    };
    for user in 0..100 {
        let wrong_code = LoginAttempted::new(Purpose::Login, Method::Totp, Outcome::WrongSecret);
        run.see(LoginAttempted { counter: Some(counter.clone()), ..wrong_code }, user, user);
        let accepted = LoginAttempted::new(Purpose::Login, Method::Password, Outcome::Accepted);
        run.see(
            LoginAttempted { captcha: Some(crate::event::CaptchaPass::Solved), ..accepted },
            1000 + user,
            1000 + user,
        );
    }
    assert_eq!((run.count(Rule::MfaGuessing), run.count(Rule::FailureSpike)), (100, 1));
}

/// A public login with two factors, a private one with one, and a `signup_login` flow that leads to either.
fn signup_login_to(login_flow: &str) -> Value {
    let identify = json!({"type": "identify", "one_of": [{"identification": "email"}]});
    let step = |method| json!({"type": "authenticate", "one_of": [{"authentication": method}]});
    let hand_over = json!({"type": "identify", "one_of": [{"identification": "email", "login_flow": login_flow}]});
    json!({"signup_login": {"enabled": true}, "authentication_flow": {
        "login_flows": [
            {"name": "default", "steps": [identify, step("password"), step("totp")]},
            {"name": "internal", "steps": [identify, step("password")]},
        ],
        "signup_login_flows": [{"name": "default", "steps": [hand_over]}],
    }})
}
