//! Keeps alerts few. A repeat about the same subject is folded into the earlier alert. Once a rule
//! has reached its limit, one last alert stands for every further subject.

use std::collections::HashMap;

use super::Alert;
use crate::{
    Identifier, Network, Time, UserId,
    event::{Personal, Rule},
    settings::AlertSettings,
};

/// How much higher the limit is for rules that take more than guessing to set off.
const RARE_ALLOWANCE: u32 = 4;

#[derive(PartialEq)]
enum Subject {
    User(UserId),
    Name(Identifier),
    Address(Network),
    Summary(String),
    Nobody,
    Many,
}

#[derive(Default)]
pub(super) struct Folds(HashMap<Rule, Vec<(Subject, Time)>>);

impl Folds {
    pub(super) fn admit(
        &mut self,
        mut alert: Alert,
        settings: &AlertSettings,
        now: Time,
    ) -> Option<Alert> {
        let (rule, subject) = (alert.data.rule, subject(&alert));
        let open = self.0.entry(rule).or_default();
        open.retain(|(_, until)| now < *until && rule != Rule::ProtectionWeakened);
        if open.iter().any(|(known, _)| *known == subject || *known == Subject::Many) {
            return None;
        }
        let limit = match rule {
            Rule::AccountLocked
            | Rule::IpBlocked
            | Rule::CredentialStuffing
            | Rule::DistributedGuessing => settings.per_rule,
            // A limit would let someone use it up on accounts of their own, and then go unseen.
            Rule::MfaGuessing | Rule::MfaReset | Rule::ProtectionWeakened | Rule::FailureSpike => {
                u32::MAX
            }
            _ => settings.per_rule * RARE_ALLOWANCE,
        };
        if open.len() as u32 + 1 >= limit {
            alert.data.stands_for_many = true;
            alert.data.summary += " Further cases are folded into this alert.";
        }
        // Each change of policy is news, also one that was made before.
        alert.data.folds_until =
            now + if rule == Rule::ProtectionWeakened { 0 } else { settings.fold };
        self.add(&alert);
        Some(alert)
    }

    pub(super) fn add(&mut self, alert: &Alert) {
        self.0.entry(alert.data.rule).or_default().push((subject(alert), alert.data.folds_until));
    }
}

/// It comes from what the alert's event holds, so that another node can fold into it.
fn subject(
    Alert { user_id, data, personal: Personal { identifier, ip_address, .. } }: &Alert,
) -> Subject {
    use Rule::*;
    let subject = match data.rule {
        _ if data.stands_for_many => Some(Subject::Many),
        IpBlocked | CredentialStuffing => ip_address.map(Subject::Address),
        DistributedGuessing => identifier.clone().map(Subject::Name),
        CaptchaMisconfigured | ProviderDown => Some(Subject::Summary(data.summary.clone())),
        _ => user_id.map(Subject::User),
    };
    subject.unwrap_or(Subject::Nobody)
}
