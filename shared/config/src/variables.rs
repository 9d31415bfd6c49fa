//! The variables that hold a node's own secrets. Each can also come from the file that
//! `NAME_FILE` names. An empty one counts as not set.

use std::{env, str::FromStr};

use gatebook_domain::Secret;

use crate::{ConfigError, text};

pub fn optional(name: &str) -> Result<Option<Secret>, ConfigError> {
    let set = |name: &str| env::var_os(name).filter(|value| !value.is_empty());
    let value = match (set(name), set(&format!("{name}_FILE"))) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => {
            return Err(ConfigError(format!("set {name} or {name}_FILE, not both")));
        }
        (Some(value), None) => {
            value.into_string().map_err(|_| ConfigError(format!("{name} must be UTF-8")))?
        }
        (None, Some(path)) => text::read(path.as_ref())
            .map_err(|error| ConfigError(format!("{name}_FILE: {error}")))?,
    };
    Ok(Some(value.trim()).filter(|value| !value.is_empty()).map(Secret::from))
}

/// `what` tells someone who has not set it what to set it to.
pub fn required(name: &str, what: &str) -> Result<Secret, ConfigError> {
    optional(name)?.ok_or_else(|| {
        ConfigError(format!("{name} is not set. Set it, or {name}_FILE, to {what}."))
    })
}

pub fn parse<T: FromStr<Err = &'static str>>(name: &str, value: &Secret) -> Result<T, ConfigError> {
    value.expose().parse().map_err(|rule| ConfigError(format!("{name} {rule}")))
}
