//! Passwords are normalised to NFC, never trimmed or cut, and measured in code points.

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{
    Refusal, Secret,
    event::{BreachCheckSkipped, BreachedPasswordAccepted, Fact},
    settings::PasswordSettings,
};

pub const MAX_LENGTH: u32 = 256;

/// Why a new password is not good enough.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PasswordFault {
    TooShort { min_length: u32 },
    TooLong,
    Common,
    Breached,
}

/// A password that has passed its checks, and is ready to be set.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewPassword {
    pub hash: Secret,
    pub breach: Breach,
}

/// What the breach check made of a password that it let through.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Breach {
    NotFound,
    Found,
    /// The check could not be made, for this reason.
    Skipped(String),
}

impl Breach {
    pub fn fact(&self) -> Option<Fact> {
        match self {
            Self::NotFound => None,
            Self::Found => Some(BreachedPasswordAccepted {}.into()),
            Self::Skipped(detail) => Some(BreachCheckSkipped { detail: detail.clone() }.into()),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Password {
    normalised: Secret,
    typed: Secret,
}

impl Password {
    /// A password that is being tried. Today's policy does not apply to an old password.
    pub fn typed(field: &str, text: &Secret) -> Result<Self, Refusal> {
        let password = Self::normalised(text);
        if password.length() > MAX_LENGTH {
            return Err(Refusal::invalid(field, "must be at most 256 characters long"));
        }
        Ok(password)
    }

    /// A password that is being set.
    pub fn chosen(text: &Secret, settings: &PasswordSettings) -> Result<Self, Refusal> {
        let password = Self::normalised(text);
        let min_length = settings.min_length;
        let fault = match password.length() {
            length if length < min_length => PasswordFault::TooShort { min_length },
            length if length > MAX_LENGTH => PasswordFault::TooLong,
            _ => return Ok(password),
        };
        Err(Refusal::PasswordRejected(fault))
    }

    pub fn expose(&self) -> &str {
        self.normalised.expose()
    }

    /// The password as typed, for an imported hash, which was not made from the normalised form.
    pub fn as_typed(&self) -> &str {
        self.typed.expose()
    }

    fn normalised(text: &Secret) -> Self {
        // Sized up front, so that growing leaves no unwiped copy behind.
        let mut normalised = String::with_capacity(text.expose().len() * 3);
        normalised.extend(text.expose().nfc());
        Self { normalised: normalised.into(), typed: text.clone() }
    }

    fn length(&self) -> u32 {
        u32::try_from(self.expose().chars().count()).unwrap_or(u32::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choose(text: &str) -> Result<String, Refusal> {
        let password = Password::chosen(&text.into(), &PasswordSettings::default())?;
        Ok(password.expose().to_owned())
    }

    #[test]
    fn a_password_is_composed_and_keeps_its_spaces() {
        assert_eq!(choose(" cafe\u{301} by the gate ").unwrap(), " café by the gate ");
    }

    #[test]
    fn length_is_counted_in_characters() {
        let too_short = PasswordFault::TooShort { min_length: 15 };
        assert_eq!(choose(&"é".repeat(14)), Err(Refusal::PasswordRejected(too_short)));
        assert!(choose(&"é".repeat(15)).is_ok());
        assert!(choose(&"🔑".repeat(256)).is_ok());
        let too_long = Refusal::PasswordRejected(PasswordFault::TooLong);
        assert_eq!(choose(&"a".repeat(257)), Err(too_long));
    }
}
