use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::section;
use crate::{Seconds, event::Rule, input::object};

section! {
    AlertSettings {
        /// Rules that raise nothing. `log_integrity` cannot be among them.
        disabled: Vec<Rule> = Vec::new() => when_a_rule_is_off,
        /// How far back the rules count.
        window: Seconds = 300 => when_lower,
        /// How long repeats are folded into an alert.
        fold: Seconds = 900 => when_higher,
        /// The alerts within `fold` of a rule that strangers can set off. The last stands for all that follow.
        per_rule: u32 = 5 => when_lower,
        #[serde(deserialize_with = "object")]
        thresholds: AlertThresholds = AlertThresholds::default() => by_its_fields,
    }
}

section! {
    AlertThresholds {
        /// Names that failed from one address.
        credential_stuffing: u32 = 8 => when_higher,
        /// Addresses that failed at one name.
        distributed_guessing: u32 = 5 => when_higher,
        /// Failed attempts in the tenant.
        failure_spike: u32 = 100 => when_higher,
        /// The share of all attempts that those must be.
        failure_spike_percent: u32 = 30 => when_higher,
        /// Wrong second-factor codes in a row.
        mfa_guessing: u32 = 3 => when_higher,
        /// Failures before a success.
        success_after_failures: u32 = 3 => when_higher,
    }
}

section! {
    FeedSettings {
        /// With `false`, messages on RabbitMQ have `"personal": null`.
        personal: bool = true => when_on,
    }
}
