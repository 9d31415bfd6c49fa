use crate::{EventId, Position, Time, event::event_data, vocabulary::vocabulary};

vocabulary! {
    Rule {
        AccountLocked = "account_locked",
        IpBlocked = "ip_blocked",
        CredentialStuffing = "credential_stuffing",
        DistributedGuessing = "distributed_guessing",
        FailureSpike = "failure_spike",
        MfaGuessing = "mfa_guessing",
        SuccessAfterFailures = "success_after_failures",
        NewCountry = "new_country",
        BackupCodesLow = "backup_codes_low",
        MfaReset = "mfa_reset",
        ProtectionWeakened = "protection_weakened",
        CaptchaMisconfigured = "captcha_misconfigured",
        ProviderDown = "provider_down",
        LogIntegrity = "log_integrity",
    }
}

vocabulary! {
    Severity {
        Low = "low",
        Medium = "medium",
        High = "high",
        Critical = "critical",
    }
}

impl Rule {
    pub fn severity(self) -> Severity {
        use Rule::*;
        match self {
            NewCountry | BackupCodesLow => Severity::Low,
            AccountLocked | IpBlocked | SuccessAfterFailures | ProviderDown => Severity::Medium,
            CredentialStuffing | DistributedGuessing | FailureSpike | MfaGuessing | MfaReset
            | ProtectionWeakened | CaptchaMisconfigured => Severity::High,
            LogIntegrity => Severity::Critical,
        }
    }
}

event_data! {
    /// Whom and which address it is about is in `user_id` and `personal`.
    pub struct AlertRaised {
        pub rule: Rule,
        pub severity: Severity,
        /// One line, with nothing personal in it.
        pub summary: String,
        /// The positions of up to 20 events. The last is the one that raised it.
        #[schema(value_type = Vec<i64>)]
        pub evidence: Vec<Position>,
        /// Repeats before this time are folded into it.
        pub folds_until: Time,
        /// The rule has reached its limit, so this alert stands for every further case.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub stands_for_many: bool,
    }

    pub struct AlertAcknowledged {
        pub alert_id: EventId,
    }
}
