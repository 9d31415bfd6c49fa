//! The rules about attempts. A failure that a success follows was a slip, and is taken back.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash},
};

use super::{Alert, MAX_EVIDENCE};
use crate::{
    Network, Position, Time, UserId,
    account::lockout::CounterKind,
    event::{Event, LoginAttempted, Method, Outcome, Personal, Purpose, Recorded, Rule},
    recent::Recent,
    settings::{AlertSettings, CaptchaMode, Settings},
};

/// Each table follows at least this many addresses, names or users of a tenant.
const CAPACITY: usize = 7000;
/// The tenant-wide count moves in steps of this fraction of its window.
const STEPS: i64 = 30;

/// Recent failures with one thing in common, by their other party.
#[derive(Default)]
struct Failures(Vec<Party>);

struct Party {
    hash: u64,
    failures: i64,
    /// Of its latest failure.
    time: Time,
    position: Position,
}

#[derive(Default)]
struct Step {
    start: i64,
    failures: i64,
    successes: i64,
}

pub(super) struct Guessing {
    by_address: Recent<u64, Failures>,
    by_name: Recent<u64, Failures>,
    /// Only evidence: the counts are in the events.
    wrong: Recent<(UserId, CounterKind), VecDeque<Position>>,
    steps: VecDeque<Step>,
    latest: VecDeque<Position>,
}

impl Default for Guessing {
    fn default() -> Self {
        let by_address = Recent::new(CAPACITY);
        let by_name = Recent::new(CAPACITY);
        let wrong = Recent::new(CAPACITY);
        Self { by_address, by_name, wrong, steps: VecDeque::new(), latest: VecDeque::new() }
    }
}

impl Failures {
    /// The evidence, once there are `threshold` parties.
    fn add(
        &mut self,
        party: u64,
        recorded: Recorded<'_>,
        window: u32,
        threshold: u32,
    ) -> Option<Vec<Position>> {
        self.0.retain(|known| recorded.time < known.time + window);
        let failures = self.take_back(party) + 1;
        self.0.push(Party {
            hash: party,
            failures,
            time: recorded.time,
            position: recorded.position,
        });
        let spare = self.0.len().checked_sub(threshold as usize)?;
        self.0.drain(..spare);
        Some(self.0.iter().map(|party| party.position).collect())
    }

    /// Returns how many that party had.
    fn take_back(&mut self, party: u64) -> i64 {
        self.0.extract_if(.., |known| known.hash == party).map(|known| known.failures).sum()
    }
}

impl Guessing {
    pub(super) fn observe(&mut self, recorded: Recorded<'_>, settings: &Settings) -> Vec<Alert> {
        match recorded.event {
            Event::LoginAttempted(data)
                if !matches!(data.outcome, Outcome::CaptchaUnavailable | Outcome::Abandoned) =>
            {
                let mut alerts = self.of_account(recorded, data, settings);
                let is_success = data.outcome == Outcome::Accepted;
                let mut failures = i64::from(!is_success);
                if is_sign_in(data) && data.method.is_primary() && data.device_id.is_none() {
                    // Where everyone is asked, an office has many unanswered demands at once.
                    let is_routine =
                        data.outcome == Outcome::CaptchaRequired && asks_everyone(settings);
                    let (found, taken_back) = self.of_pair(recorded, is_success, &settings.alerts);
                    alerts.extend(found.into_iter().filter(|_| !is_routine));
                    failures -= taken_back;
                }
                alerts.extend(self.of_tenant(
                    recorded,
                    (failures, is_success.into()),
                    &settings.alerts,
                ));
                alerts
            }
            Event::RefusalsCounted(data) if data.are_attempts => self
                .of_tenant(recorded, (data.count.into(), 0), &settings.alerts)
                .into_iter()
                .collect(),
            _ => Vec::new(),
        }
    }

    fn of_account(
        &mut self,
        recorded: Recorded<'_>,
        data: &LoginAttempted,
        settings: &Settings,
    ) -> Vec<Alert> {
        let thresholds = &settings.alerts.thresholds;
        let mut alerts = Vec::new();
        let mut raise = |rule, summary: String, evidence| {
            alerts.push(Alert::new(rule, summary, evidence).about(recorded))
        };
        if data.new_country && is_sign_in(data) {
            raise(
                Rule::NewCountry,
                "An account's credential was accepted from a new country.".to_owned(),
                vec![recorded.position],
            );
        }
        let Some((user, counter)) =
            recorded.user_id.zip(data.counter.as_ref().filter(|it| it.device_id.is_none()))
        else {
            return alerts;
        };
        let evidence = self.wrong.entry((user, counter.kind));
        keep_latest(evidence, recorded.position);
        let evidence = Vec::from(evidence.clone());
        if let Some(count) = data.after_failures {
            self.wrong.remove(&(user, counter.kind));
            if count >= thresholds.success_after_failures {
                let credential = if data.method == Method::Password { "password" } else { "code" };
                raise(
                    Rule::SuccessAfterFailures,
                    format!("An account's {credential} was accepted after {count} wrong ones."),
                    evidence,
                );
            }
        } else if (counter.kind == CounterKind::SecondFactor || data.later_step)
            && data.flow != Purpose::ConfirmTotp
            && (counter.failed_attempts >= thresholds.mfa_guessing || counter.locks > 0)
        {
            let summary = "Someone who has an account's first credential keeps getting its second factor wrong.";
            raise(Rule::MfaGuessing, summary.to_owned(), evidence);
        }
        alerts
    }

    /// The alerts, and the number of failures that a success takes back.
    fn of_pair(
        &mut self,
        recorded: Recorded<'_>,
        is_success: bool,
        settings: &AlertSettings,
    ) -> (Vec<Alert>, i64) {
        let Some((name, ip)) = recorded.personal.and_then(|it| it.identifier.as_ref().zip(it.ip))
        else {
            return Default::default();
        };
        let (AlertSettings { window, thresholds, .. }, network) =
            (settings, Network::of_client(ip));
        let name = hash(name);
        let address = hash(network);
        let of_address = self.by_address.entry(address);
        let of_name = self.by_name.entry(name);
        if is_success {
            of_address.take_back(name);
            of_name.0.retain(|party| recorded.time < party.time + *window);
            return (Vec::new(), of_name.take_back(address));
        }
        let stuffing = of_address.add(name, recorded, *window, thresholds.credential_stuffing).map(
            |evidence| {
                let summary = format!(
                    "One address failed at {} accounts within {window} seconds.",
                    evidence.len()
                );
                Alert {
                    personal: Personal::of_network(network),
                    ..Alert::new(Rule::CredentialStuffing, summary, evidence)
                }
            },
        );
        let distributed = of_name
            .add(address, recorded, *window, thresholds.distributed_guessing)
            .map(|evidence| {
                let summary = format!(
                    "{} addresses failed at one account within {window} seconds.",
                    evidence.len()
                );
                Alert::new(Rule::DistributedGuessing, summary, evidence).about(recorded)
            });
        (stuffing.into_iter().chain(distributed).collect(), 0)
    }

    fn of_tenant(
        &mut self,
        recorded: Recorded<'_>,
        (failures, successes): (i64, i64),
        settings: &AlertSettings,
    ) -> Option<Alert> {
        let now = recorded.time.unix();
        let window = i64::from(settings.window);
        let start = now - now % (window / STEPS).max(1);
        self.steps.retain(|step| step.start > now - window);
        if self.steps.back().is_none_or(|step| step.start < start) {
            self.steps.push_back(Step { start, ..Step::default() });
        }
        let step = self.steps.back_mut()?;
        (step.failures, step.successes) = (step.failures + failures, step.successes + successes);
        if failures <= 0 {
            return None;
        }
        keep_latest(&mut self.latest, recorded.position);
        let (failed, all) = self.steps.iter().fold((0, 0), |(failed, all), it| {
            (failed + it.failures, all + it.failures + it.successes)
        });
        let thresholds = &settings.thresholds;
        (failed >= thresholds.failure_spike.into()
            && failed * 100 >= all * i64::from(thresholds.failure_spike_percent))
        .then(|| {
            Alert::new(
                Rule::FailureSpike,
                format!("{failed} of {all} attempts failed within {window} seconds."),
                self.latest.clone().into(),
            )
        })
    }
}

fn asks_everyone(Settings { captcha, .. }: &Settings) -> bool {
    captcha.force || matches!(captcha.mode, CaptchaMode::Always | CaptchaMode::RiskLevelLow)
}

fn is_sign_in(data: &LoginAttempted) -> bool {
    matches!(data.flow, Purpose::Login | Purpose::SignupLogin | Purpose::AccountRecovery)
}

fn keep_latest(positions: &mut VecDeque<Position>, position: Position) {
    positions.drain(..positions.len().saturating_sub(MAX_EVIDENCE - 1));
    positions.push_back(position);
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}
