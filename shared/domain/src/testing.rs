//! Given these events: the starting points of the unit tests.

use std::sync::atomic::{AtomicU64, Ordering};

use proptest::test_runner::{Config, RngSeed};
use uuid::Uuid;

use crate::{
    Actor, AttemptId, Client, Digest, Identifier, Names, Origin, RequestId, SessionId, State, Time,
    account::{
        Account,
        factors::{confirm_enrolment, start_enrolment},
        register,
    },
    event::{Fact, Method, Purpose},
    sign_in::attempt::Attempt,
};

pub(crate) const SESSION: SessionId = SessionId(Uuid::from_u128(1));
pub(crate) const CODES: [Digest; 2] = [Digest([1; 32]), Digest([2; 32])];

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1815), failure_persistence: None, ..Config::default() }
}

pub(crate) fn noon() -> Time {
    "2026-12-21T12:00:00Z".parse().unwrap()
}

pub(crate) fn name(text: &str) -> Identifier {
    text.parse().unwrap()
}

pub(crate) fn given(facts: impl AsRef<[Fact]>) -> Account {
    let mut account = Account::default();
    record(&mut account, facts.as_ref());
    account
}

pub(crate) fn record(state: &mut impl State, facts: &[Fact]) {
    for fact in facts {
        state.apply(fact, noon());
    }
}

pub(crate) fn registered() -> Fact {
    register(
        Default::default(),
        Names::new(name("ada@example.com"), None).unwrap(),
        Some("hash".into()),
    )
}

pub(crate) fn enrolled() -> [Fact; 3] {
    [registered(), start_enrolment("seed".into(), SESSION, noon()), confirm_enrolment(CODES.into())]
}

pub(crate) fn attempt(method: Method) -> Attempt {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let request_id = RequestId(Uuid::nil());
    Attempt {
        id: AttemptId(Uuid::from_u64_pair(0, NEXT.fetch_add(1, Ordering::Relaxed))),
        purpose: Purpose::Login,
        method,
        flow: None,
        flow_name: None,
        later_step: false,
        identifier: None,
        captcha: None,
        device: None,
        risk: None,
        origin: Origin { actor: Actor::Anonymous, request_id, client: Client::default() },
    }
}
