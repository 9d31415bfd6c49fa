//! The alert rules.
//!
//! They are a function of the log alone: they go by each event's own time and by the settings in
//! force at its position. So reading the same events again gives the same alerts.

mod folding;
mod guessing;
#[cfg(test)]
mod tests;
mod weakening;

use self::{folding::Folds, guessing::Guessing};
use crate::{
    Position, RequestId, Time, UserId,
    account::lockout::CounterKind,
    event::{
        AlertRaised, CaptchaCause, Event, Fact, IntegrityFault, LogIntegrityFailed, Personal,
        Recorded, Rule,
    },
    settings::Settings,
};

const MAX_EVIDENCE: usize = 20;

/// One tenant's counts.
#[derive(Default)]
pub struct Rules {
    guessing: Guessing,
    folds: Folds,
    /// The request that made the tenant. The settings that it brought relax nothing.
    creation: Option<RequestId>,
}

#[derive(Debug)]
pub struct Alert {
    pub user_id: Option<UserId>,
    pub data: AlertRaised,
    pub personal: Personal,
}

/// The settings in force before an event and after it. Only a `SettingsChanged` has two.
#[derive(Clone, Copy)]
pub struct InForce<'a> {
    pub before: &'a Settings,
    pub after: &'a Settings,
}

impl Alert {
    fn new(rule: Rule, summary: impl Into<String>, mut evidence: Vec<Position>) -> Self {
        evidence.drain(..evidence.len().saturating_sub(MAX_EVIDENCE));
        let severity = rule.severity();
        let summary = summary.into();
        let folds_until = Time::default();
        let data =
            AlertRaised { rule, severity, summary, evidence, folds_until, stands_for_many: false };
        Self { user_id: None, data, personal: Personal::default() }
    }

    /// About the user, the name and the client of an event.
    fn about(self, recorded: Recorded<'_>) -> Self {
        let Personal { identifier, ip, ip_address, country, .. } =
            recorded.personal.cloned().unwrap_or_default();
        let personal = Personal { identifier, ip, ip_address, country, ..Personal::default() };
        Self { user_id: recorded.user_id, personal, ..self }
    }

    /// The node that finds the fault raises this one itself, since the rules may not get past the damage.
    pub fn of_integrity(failed: &LogIntegrityFailed, folds_until: Time) -> Self {
        let summary = match failed.fault {
            IntegrityFault::CheckpointForged => {
                "The stored checkpoint is forged, so signing has stopped."
            }
            IntegrityFault::HistoryRewritten => {
                "The log does not extend its last checkpoint, so signing has stopped."
            }
            IntegrityFault::EventMissing => "An event has been removed from the log.",
            IntegrityFault::EventChanged => "An event in the log is not the one that was signed.",
            IntegrityFault::EventForged => "The log holds an event that no node wrote.",
            IntegrityFault::RowForged => "The database holds a row that no node wrote.",
        };
        let mut alert =
            Self::new(Rule::LogIntegrity, summary, failed.position.into_iter().collect());
        alert.data.folds_until = folds_until;
        alert
    }

    pub fn into_fact(self) -> Fact {
        Fact::from(self.data).with_personal(self.personal)
    }
}

impl Rules {
    /// Takes an alert that was raised earlier, so that its repeats are folded.
    pub fn remember(&mut self, raised: Recorded<'_>) {
        if let Event::AlertRaised(data) = raised.event {
            let personal = raised.personal.cloned().unwrap_or_default();
            self.folds.add(&Alert { user_id: raised.user_id, data: data.clone(), personal });
        }
    }

    /// Takes an event that has been through the rules before, so that the counts are as they were.
    pub fn warm_up(&mut self, recorded: Recorded<'_>, settings: InForce<'_>) {
        self.candidates(recorded, settings);
    }

    pub fn observe(&mut self, recorded: Recorded<'_>, settings: InForce<'_>) -> Vec<Alert> {
        let own = &settings.before.alerts;
        // A change that switches a rule off, or folds it for longer, is judged by the settings before it.
        let candidates = self.candidates(recorded, settings).into_iter();
        let enabled = candidates.filter(|alert| !own.disabled.contains(&alert.data.rule));
        enabled.filter_map(|alert| self.folds.admit(alert, own, recorded.time)).collect()
    }

    fn candidates(&mut self, recorded: Recorded<'_>, settings: InForce<'_>) -> Vec<Alert> {
        if matches!(recorded.event, Event::TenantCreated(_)) {
            self.creation = Some(recorded.request_id);
        }
        let mut alerts = self.guessing.observe(recorded, settings.after);
        alerts.extend(self.of_one_event(recorded, settings));
        alerts
    }

    fn of_one_event(
        &self,
        recorded: Recorded<'_>,
        InForce { before, after }: InForce<'_>,
    ) -> Option<Alert> {
        let alert = |rule, summary: String| Alert::new(rule, summary, vec![recorded.position]);
        let personal = |rule, summary| alert(rule, summary).about(recorded);
        Some(match recorded.event {
            Event::LockoutTriggered(data) => {
                let what = match (recorded.user_id, data.counter.device_id) {
                    (None, _) => "A name that nobody registered",
                    (_, None) => "An account",
                    (_, Some(_)) => "A known device",
                };
                let secrets = match data.counter.kind {
                    CounterKind::Password => "passwords",
                    CounterKind::SecondFactor => "second-factor codes",
                    CounterKind::MailedCode => "mailed codes",
                };
                let count = data.counter.failed_attempts;
                personal(
                    Rule::AccountLocked,
                    format!("{what} was locked after {count} wrong {secrets}."),
                )
            }
            Event::IpBlocked(data) if data.automatic => {
                let count = after.ip_blocking.threshold;
                personal(Rule::IpBlocked, format!("An address was blocked after {count} failures."))
            }
            Event::BackupCodeConsumed(data)
                if data.backup_codes_left <= after.mfa.low_backup_codes =>
            {
                personal(
                    Rule::BackupCodesLow,
                    format!("An account's backup codes are down to {}.", data.backup_codes_left),
                )
            }
            Event::MfaReset(_) => {
                personal(Rule::MfaReset, "An admin removed an account's second factors.".to_owned())
            }
            Event::CaptchaFailed(data) if data.cause == CaptchaCause::BadConfiguration => alert(
                Rule::CaptchaMisconfigured,
                format!("The captcha provider {} refuses this tenant's configuration.", data.alias),
            ),
            Event::CaptchaFailed(data) if data.cause == CaptchaCause::ProviderDown => {
                let effect = if data.failed_open { ", and requests pass unchecked" } else { "" };
                alert(
                    Rule::ProviderDown,
                    format!("The captcha provider {} is down{effect}.", data.alias),
                )
            }
            Event::SettingsChanged(_) => {
                let is_creation = self.creation == Some(recorded.request_id);
                alert(Rule::ProtectionWeakened, weakening::of_settings(before, after, is_creation)?)
            }
            Event::IpAllowlisted(_) => alert(
                Rule::ProtectionWeakened,
                weakening::of_allowing(recorded.personal?.ip_address?)?,
            ),
            _ => return None,
        })
    }
}
