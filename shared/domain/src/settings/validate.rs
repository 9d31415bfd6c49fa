//! Settings that have the right shape but cannot work.

use serde_json::{Map, Value};

use super::{
    CAPTCHA, CaptchaSettings, Document, Layer, PasskeySettings, Provider, ProviderType, RISK,
    RiskSettings, Settings, is_web_url,
};
use crate::{
    Seconds,
    account::password,
    input::{Fault, free_text, unknown_name},
    screening::risk::FactorType,
};

const DAY: Seconds = 86_400;
const MAX_PROVIDERS: usize = 20;
const MAX_ALLOWED_RANGES: usize = 1000;

pub(super) fn faults(settings: &Settings) -> Vec<Fault> {
    let mut faults = out_of_range(settings);
    faults.extend(super::flow_faults::faults(settings));
    faults.extend(passkey_fault(&settings.passkeys));
    if settings.breach_check.file.as_ref().is_some_and(|path| !path.starts_with('/')) {
        faults.push(Fault::new("breach_check.file", "must be an absolute path"));
    }
    if settings.alerts.disabled.contains(&crate::event::Rule::LogIntegrity) {
        faults.push(Fault::new("alerts.disabled", "must not hold `log_integrity`"));
    }
    faults.extend(settings.web.faults());
    faults.extend(captcha_faults(&settings.captcha));
    faults.extend(risk_faults(&settings.risk_assessment));
    let demo_reason = settings.demo_login.reason.as_deref();
    faults
        .extend(demo_reason.and_then(|reason| free_text("demo_login.reason", reason, 1000).err()));
    if !is_web_url(&settings.breach_check.url) {
        faults.push(Fault::new(
            "breach_check.url",
            "must be an http or https URL, without a user or password",
        ));
    }

    let issuer = &settings.mfa.issuer;
    if issuer.trim().is_empty()
        || issuer.len() > 64
        || issuer.contains(|c: char| c == ':' || c.is_control())
    {
        faults.push(Fault::new("mfa.issuer", "must be 1 to 64 bytes, without a colon"));
    }
    faults
}

/// Faults that a higher layer would hide, until the day that it stops overriding them.
pub(super) fn layer_faults(layer: Layer, document: &Document) -> Vec<Fault> {
    let (settings, mut faults) = document.read::<Settings>();
    if layer != Layer::Environment && settings.is_some_and(|it| it.demo_login != Default::default())
    {
        faults.push(Fault::new(
            "demo_login",
            "is set only by ALLOW_DEMO_ACCOUNTS and ALLOW_DEMO_ACCOUNTS_REASON",
        ));
    }
    faults
}

/// A null under a misspelt name would remove nothing, and say nothing.
pub(super) fn unknown_nulls(patch: &Document) -> Vec<Fault> {
    fn search(patch: &Map<String, Value>, known: &Value) -> Vec<Fault> {
        let Some(known) = known.as_object().filter(|known| !known.is_empty()) else {
            return Vec::new();
        };
        let faults = patch.iter().flat_map(|(key, value)| match (value, known.get(key)) {
            (Value::Null, None) => {
                vec![Fault::new(key, unknown_name(key, known.keys().map(String::as_str)))]
            }
            (Value::Object(inner), Some(known)) => {
                search(inner, known).into_iter().map(|it| it.under(key)).collect()
            }
            _ => Vec::new(),
        });
        faults.collect()
    }
    search(&patch.0, &serde_json::to_value(Settings::default()).unwrap_or_default())
}

fn captcha_faults(captcha: &CaptchaSettings) -> Vec<Fault> {
    let mut faults = list_faults(CAPTCHA, &captcha.providers, |provider| {
        let others =
            captcha.providers.iter().map(Provider::alias).filter(|it| *it != provider.alias());
        match provider.fallback.as_deref() {
            _ if provider.risk_level.is_some() => {
                Some(Fault::new("risk_level", "is for a provider under `risk_assessment`"))
            }
            Some(alias) if alias == provider.alias() => {
                Some(Fault::new("fallback", "must name another provider"))
            }
            Some(alias) if captcha.provider(alias).is_none() => {
                Some(Fault::new("fallback", unknown_name(alias, others.chain(["altcha"]))))
            }
            _ => None,
        }
    });
    if captcha.ip_allowlist.len() > MAX_ALLOWED_RANGES {
        faults.push(Fault::new("captcha.ip_allowlist", "must have at most 1000 entries"));
    }
    faults
}

fn risk_faults(risk: &RiskSettings) -> Vec<Fault> {
    use ProviderType::{Hcaptcha, RecaptchaEnterprise, RecaptchaV3};
    let mut faults = list_faults(RISK, &risk.providers, |provider| {
        let bounds = provider.risk_level.unwrap_or_default();
        let bounds = [Some(0.0), bounds.medium_if_gte, bounds.high_if_gte, Some(1.0)];
        if !matches!(provider.kind, Hcaptcha | RecaptchaV3 | RecaptchaEnterprise) {
            Some(Fault::new("type", "must be `recaptchav3`, `recaptcha_enterprise` or `hcaptcha`"))
        } else if provider.fallback.is_some() {
            Some(Fault::new("fallback", "is for a provider under `captcha`"))
        } else {
            let rule =
                "must have bounds from 0 to 1, with `medium_if_gte` no higher than `high_if_gte`";
            (!bounds.iter().flatten().is_sorted()).then(|| Fault::new("risk_level", rule))
        }
    });
    let thresholds = [
        ("medium", risk.thresholds.medium),
        ("high", risk.thresholds.high),
        ("block", risk.thresholds.block),
    ];
    let weights = FactorType::ALL
        .iter()
        .map(|kind| ("weights", kind.as_str(), risk.weights.of(*kind), 100.0));
    for (part, name, value, most) in
        weights.chain(thresholds.map(|(name, value)| ("thresholds", name, value, 2.0)))
    {
        if !(0.0..=most).contains(&value) {
            faults.push(Fault::new(
                format!("{RISK}.{part}.{name}"),
                format!("must be between 0 and {most}"),
            ));
        }
    }
    faults
}

fn list_faults(
    section: &str,
    providers: &[Provider],
    also: impl Fn(&Provider) -> Option<Fault>,
) -> Vec<Fault> {
    if providers.len() > MAX_PROVIDERS {
        return vec![Fault::new(format!("{section}.providers"), "must have at most 20 entries")];
    }
    let mut faults = Vec::new();
    for (index, provider) in providers.iter().enumerate() {
        let mut own = provider.faults();
        if providers[..index].iter().any(|earlier| earlier.alias() == provider.alias()) {
            own.push(Fault::new("alias", "is the alias of an earlier provider; give each its own"));
        }
        own.extend(also(provider));
        faults.extend(
            own.into_iter().map(|fault| fault.under(&format!("{section}.providers[{index}]"))),
        );
    }
    faults
}

fn out_of_range(settings: &Settings) -> Vec<Fault> {
    let Settings { lockout, session, mfa, ip_blocking, alerts, .. } = settings;
    let ranges = [
        ("password.min_length", settings.password.min_length, 8, password::MAX_LENGTH),
        ("lockout.threshold", lockout.threshold, 1, 1_000_000),
        ("lockout.duration", lockout.duration, 1, 30 * DAY),
        ("lockout.max_duration", lockout.max_duration, 1, 30 * DAY),
        ("lockout.window", lockout.window, 1, 30 * DAY),
        ("session.lifetime", session.lifetime, 1, 366 * DAY),
        ("session.reauth_after", session.reauth_after, 1, 366 * DAY),
        ("flow_lifetime", settings.flow_lifetime, 1, DAY),
        ("mfa.totp_max_attempts", mfa.totp_max_attempts, 1, 100),
        ("mfa.backup_codes", mfa.backup_codes, 1, 100),
        ("mfa.low_backup_codes", mfa.low_backup_codes, 0, 100),
        ("ip_blocking.threshold", ip_blocking.threshold, 1, 1_000_000),
        ("ip_blocking.window", ip_blocking.window, 1, 30 * DAY),
        ("ip_blocking.duration", ip_blocking.duration, 1, 30 * DAY),
        ("alerts.window", alerts.window, 1, 3600),
        ("alerts.fold", alerts.fold, 1, DAY),
        ("alerts.per_rule", alerts.per_rule, 1, 50),
        ("alerts.thresholds.credential_stuffing", alerts.thresholds.credential_stuffing, 2, 100),
        ("alerts.thresholds.distributed_guessing", alerts.thresholds.distributed_guessing, 2, 100),
        ("alerts.thresholds.failure_spike", alerts.thresholds.failure_spike, 1, 1_000_000_000),
        (
            "alerts.thresholds.failure_spike_percent",
            alerts.thresholds.failure_spike_percent,
            0,
            100,
        ),
        ("alerts.thresholds.mfa_guessing", alerts.thresholds.mfa_guessing, 1, 1000),
        (
            "alerts.thresholds.success_after_failures",
            alerts.thresholds.success_after_failures,
            1,
            1000,
        ),
        ("rate_limit.per_minute", settings.rate_limit.per_minute, 1, 1_000_000_000),
    ];
    ranges
        .into_iter()
        .filter(|(_, value, least, most)| !(least..=most).contains(&value))
        .map(|(path, _, least, most)| {
            Fault::new(path, format!("must be between {least} and {most}"))
        })
        .collect()
}

fn passkey_fault(PasskeySettings { origins, rp_id }: &PasskeySettings) -> Option<Fault> {
    let domain = |origin: &String| {
        let url = url::Url::parse(origin).ok().filter(|url| url.path() == "/")?;
        url.domain()
            .filter(|it| url.scheme() == "https" || *it == "localhost" && url.scheme() == "http")
            .map(str::to_owned)
    };
    let Some(domains) =
        origins.iter().map(domain).collect::<Option<Vec<_>>>().filter(|it| it.len() <= 20)
    else {
        return Some(Fault::new(
            "passkeys.origins",
            "must be up to 20 origins, each https with a host name or http://localhost",
        ));
    };
    let rp_id = rp_id.as_ref().or(domains.first())?;
    let is_under = |domain: &String| domain == rp_id || domain.ends_with(&format!(".{rp_id}"));
    (!domains.iter().all(is_under))
        .then(|| Fault::new("passkeys.rp_id", "must be a domain that every origin is under"))
}
