use std::net::IpAddr;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::attempt::{RecordedAttempt, Verdict};
use crate::{
    Identifier, Position, Time, UserId,
    event::{Outcome, RefusalCause},
    settings::{Document, Settings},
};

const EXAMPLES: usize = 5;

/// The settings whose effect on attempts a replay can show.
const REPLAYED: &[&str] = &[
    "lockout.",
    "ip_blocking.",
    "rate_limit.",
    "captcha.enabled",
    "captcha.mode",
    "captcha.force",
    "captcha.max_failed_attempts",
    "captcha.ip_allowlist",
    "captcha.unverified_email_after",
    "risk_assessment.enabled",
    "risk_assessment.monitor_only",
    "risk_assessment.thresholds.",
    "risk_assessment.weights.",
    "mfa.required",
];

#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = BacktestFindings)]
pub struct Report {
    /// The `LoginAttempted` events in the range.
    pub attempts: u64,
    /// Those that would have ended differently.
    pub changed: u64,
    pub sign_ins: SignIns,
    /// Wrong credentials that would not have been looked at.
    pub failures_stopped_sooner: u64,
    /// Attempts that were turned away, and would have been let through to their credential.
    pub refusals_lifted: u64,
    /// Each pair of outcomes, in the order of its first example.
    pub changes: Vec<OutcomeChange>,
    pub unknown: Unknown,
}

/// Credentials that were accepted.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct SignIns {
    /// They would have met a captcha.
    pub challenged: u64,
    pub refused: u64,
    /// Sessions whose user would have had to enrol a second factor. They are not among `changed`.
    pub would_enrol: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OutcomeChange {
    pub recorded: Outcome,
    /// Null where it depends on a credential that was never looked at.
    pub proposed: Option<Outcome>,
    pub count: u64,
    /// The first five.
    pub examples: Vec<Example>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Example {
    #[schema(value_type = i64)]
    pub position: Position,
    pub time: Time,
    pub user_id: Option<UserId>,
    pub identifier: Option<Identifier>,
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
}

/// Counts of attempts. `Report::caveats` says each in words.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Unknown {
    /// They would have been evaluated, and never were.
    pub secret_not_evaluated: u64,
    /// Their risk bears on the result, and was not assessed at the time.
    pub risk_not_recorded: u64,
    /// Their name and address have been erased or have expired.
    pub unreadable: u64,
    /// Refusals in floods, which have no event each. They are not among `attempts`.
    pub only_counted: u64,
    /// Requests that brought no credential and could have fared differently: a name sent alone, a
    /// registration, asking for a code. They are not among `attempts`.
    pub without_credential: u64,
    /// A replay under the settings of the time does not give their recorded outcome.
    pub unexplained: u64,
}

impl Report {
    pub(super) fn add(&mut self, attempt: &RecordedAttempt<'_>, verdict: Verdict) {
        let recorded = attempt.data.outcome;
        let proposed = verdict.outcome(attempt);
        self.changed += 1;
        self.unknown.secret_not_evaluated += u64::from(proposed.is_none());
        match (recorded, verdict) {
            (_, Verdict::Evaluated) => self.refusals_lifted += 1,
            (Outcome::Accepted, Verdict::Refused(RefusalCause::CaptchaRequired)) => {
                self.sign_ins.challenged += 1
            }
            (Outcome::Accepted, _) => self.sign_ins.refused += 1,
            _ => self.failures_stopped_sooner += u64::from(attempt.data.is_failure()),
        }
        let known =
            self.changes.iter().position(|it| (it.recorded, it.proposed) == (recorded, proposed));
        let index = known.unwrap_or_else(|| {
            self.changes.push(OutcomeChange { recorded, proposed, count: 0, examples: Vec::new() });
            self.changes.len() - 1
        });
        let change = &mut self.changes[index];
        let event = attempt.event;
        change.count += 1;
        if change.examples.len() < EXAMPLES {
            change.examples.push(Example {
                position: event.position,
                time: event.time,
                user_id: event.user_id,
                identifier: event.personal.and_then(|it| it.identifier.clone()),
                ip: event.personal.and_then(|it| it.ip),
            });
        }
    }

    /// What the figures rest on, for people.
    pub fn caveats(&self) -> Vec<String> {
        let Unknown {
            secret_not_evaluated,
            risk_not_recorded,
            unreadable,
            only_counted,
            without_credential,
            unexplained,
        } = self.unknown;
        let counted = [
            (
                secret_not_evaluated,
                "Never evaluated, so nobody knows whether the password or code was right; the replay takes it to be wrong",
            ),
            (
                self.sign_ins.challenged,
                "Would have met a captcha; the replay takes it that the user solved it",
            ),
            (
                risk_not_recorded,
                "No risk was assessed at the time, so only failures and blocks are scored",
            ),
            (
                unreadable,
                "The name and address are erased or expired, so rules about addresses are not replayed",
            ),
            (
                without_credential,
                "A name sent alone, a registration or a request for a code, which is not replayed, nor what would have followed it",
            ),
            (only_counted, "Refused in a flood and only counted, so not replayed"),
            (
                unexplained,
                "A replay under the settings of the time gives another outcome, as when requests ran in parallel",
            ),
        ];
        let counted = counted.into_iter().filter(|(count, _)| *count > 0);
        let always =
            "People and programs are taken to send the same requests, whatever the answers.";
        let sentence = |(count, text)| {
            format!("{text} ({count} request{}).", if count == 1 { "" } else { "s" })
        };
        [always.to_owned()].into_iter().chain(counted.map(sentence)).collect()
    }
}

/// The paths that differ, and whose effect a replay does not show.
pub fn not_replayed(before: &Settings, after: &Settings) -> Vec<String> {
    let document = |settings| match serde_json::to_value(settings) {
        Ok(Value::Object(map)) => Document(map),
        _ => Document::default(),
    };
    let before = document(before);
    let after = document(after);
    let changed =
        after.leaves().into_iter().filter(|(path, value)| before.at(path) != Some(*value));
    changed
        .map(|(path, _)| path)
        .filter(|path| !REPLAYED.iter().any(|it| path.starts_with(it)))
        .collect()
}
