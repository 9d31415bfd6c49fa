//! Events in the Open Cybersecurity Schema Framework, a line each. What has no class of its own
//! is a Base Event, and what has no field is under `unmapped`.

use gatebook_domain::{
    Actor,
    event::{Event, Method, Outcome},
};
use gatebook_store::{Entry, StoreError};
use serde_json::{Value, json};

/// The next one gives Account Change other numbers.
const VERSION: &str = "1.8.0";

const BASE_EVENT: (u32, &str) = (0, "Base Event");
const ACCOUNT_CHANGE: (u32, &str) = (3001, "Account Change");
const AUTHENTICATION: (u32, &str) = (3002, "Authentication");
const OTHER: u32 = 99;

pub(super) fn write(entries: &[Entry], output: &mut Vec<u8>) -> Result<(), StoreError> {
    entries.iter().try_for_each(|entry| super::write_line(&record(entry), output))
}

fn record(entry: &Entry) -> Value {
    let (class, activity, activity_name) = classify(&entry.data);
    let (failure, personal) = (failure(&entry.data), entry.personal.clone().unwrap_or_default());
    let mut record = json!({
        "category_uid": class.0 / 1000,
        "class_uid": class.0,
        "class_name": class.1,
        "activity_id": activity,
        "activity_name": activity_name,
        "type_uid": class.0 * 100 + activity,
        "severity_id": severity(&entry.data),
        "status_id": if failure.is_some() { 2 } else { 1 },
        "status_detail": failure,
        "time": entry.time.utc().timestamp_millis(),
        "metadata": {
            "version": VERSION,
            "product": {"name": "Gatebook", "vendor_name": "Gatebook", "version": env!("CARGO_PKG_VERSION")},
            "uid": entry.id,
            "event_code": entry.type_name,
            "sequence": entry.position,
            "tenant_uid": entry.tenant,
            "correlation_uid": entry.request_id,
        },
    });
    if class != BASE_EVENT {
        let unnamed = entry.user_id.is_none().then_some("unknown");
        record["user"] = json!({"uid": entry.user_id, "name": personal.identifier.as_ref().map(|it| it.as_str()).or(unnamed)});
        record["src_endpoint"] = personal.ip.map(|ip| json!({"ip": ip, "location": personal.country.as_ref().map(|it| json!({"country": it}))})).into();
        record["http_request"] =
            personal.user_agent.as_ref().map(|it| json!({"user_agent": it})).into();
        record["actor"] = match entry.actor {
            Actor::User { id } | Actor::Staff { id, .. } => json!({"user": {"uid": id}}),
            Actor::Key { id, .. } => json!({"app_uid": id}),
            _ => Value::Null,
        };
    }
    if class == AUTHENTICATION {
        record["service"] = json!({"name": entry.tenant});
    }
    if let Event::LoginAttempted(data) = &entry.data {
        record["is_mfa"] = data.method.is_second_factor().into();
        record["auth_factors"] = json!([{"factor_type_id": factor(data.method)}]);
    }
    drop_nulls(&mut record);
    record["unmapped"] = json!({"data": entry.data, "personal": entry.personal, "actor": entry.actor, "user_id": entry.user_id});
    record
}

/// Only a try of a credential is a Logon, so that counting those counts each try once.
fn classify(event: &Event) -> ((u32, &'static str), u32, &'static str) {
    use Event::*;
    match event {
        LoginAttempted(_) => (AUTHENTICATION, 1, "Logon"),
        SessionEnded(_) | OtherSessionsEnded(_) | AllSessionsEnded(_) => {
            (AUTHENTICATION, 2, "Logoff")
        }
        FlowRefused(_) | CodeRequested(_) | CaptchaFailed(_) => (AUTHENTICATION, 6, "Preauth"),
        SessionStarted(_)
        | SessionElevated(_)
        | SessionReauthenticated(_)
        | BackupCodeConsumed(_)
        | PasskeyCounterWentBack(_) => (AUTHENTICATION, OTHER, event.type_name()),
        UserRegistered(_) | GuestCreated(_) => (ACCOUNT_CHANGE, 1, "Create"),
        UserEnabled(_) => (ACCOUNT_CHANGE, 2, "Enable"),
        PasswordChanged(_) => (ACCOUNT_CHANGE, 3, "Password Change"),
        AccountRecovered(_) => (ACCOUNT_CHANGE, 4, "Password Reset"),
        UserDisabled(_) => (ACCOUNT_CHANGE, 5, "Disable"),
        UserErased(_) => (ACCOUNT_CHANGE, 6, "Delete"),
        LockoutTriggered(_) => (ACCOUNT_CHANGE, 9, "Lock"),
        TotpEnrolled(_) | PasskeyAdded(_) => (ACCOUNT_CHANGE, 10, "MFA Factor Enable"),
        TotpRemoved(_) | PasskeyRemoved(_) | MfaReset(_) => {
            (ACCOUNT_CHANGE, 11, "MFA Factor Disable")
        }
        UserUnlocked(_) => (ACCOUNT_CHANGE, 12, "Unlock"),
        EmailChanged(_)
        | EmailVerified(_)
        | BackupCodesReplaced(_)
        | TotpEnrolmentStarted(_)
        | PasskeyRenamed(_)
        | ApiSecretCreated(_)
        | ApiSecretRevoked(_)
        | DeviceRemembered(_)
        | DeviceRevoked(_) => (ACCOUNT_CHANGE, OTHER, event.type_name()),
        _ => (BASE_EVENT, OTHER, event.type_name()),
    }
}

fn failure(event: &Event) -> Option<&'static str> {
    match event {
        Event::LoginAttempted(data) => {
            (data.outcome != Outcome::Accepted).then(|| data.outcome.as_str())
        }
        Event::FlowRefused(data) => Some(data.cause.as_str()),
        Event::RequestRefused(data) => Some(data.cause.as_str()),
        Event::RefusalsCounted(data) => Some(data.cause.as_str()),
        Event::CaptchaFailed(data) => Some(data.cause.as_str()),
        Event::LogIntegrityFailed(data) => Some(data.fault.as_str()),
        _ => None,
    }
}

fn severity(event: &Event) -> u32 {
    match event {
        Event::LogIntegrityFailed(_) => 5,
        Event::AlertRaised(data) => 2 + data.severity as u32,
        Event::LockoutTriggered(_)
        | Event::IpBlocked(_)
        | Event::MfaReset(_)
        | Event::PasskeyCounterWentBack(_) => 3,
        _ => 1 + u32::from(failure(event).is_some()),
    }
}

fn factor(method: Method) -> u32 {
    match method {
        Method::Totp | Method::BackupCode => 7,
        Method::EmailOtp => 8,
        Method::Passkey => 10,
        Method::Password => 11,
    }
}

/// The schema has no nulls: what is not known is left out.
fn drop_nulls(value: &mut Value) {
    if let Value::Object(fields) = value {
        fields.retain(|_, value| !value.is_null());
        fields.values_mut().for_each(drop_nulls);
    }
}
