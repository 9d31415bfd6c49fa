//! What a row says about a user, whatever the file's shape, and whether that makes an account.

use data_encoding::BASE32_NOPAD;
use gatebook_credentials::password::foreign::ForeignHash;
use gatebook_domain::{Identifier, Names, Refusal, Secret, account::import::ImportedUser};

use crate::{Leniency, hashes};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Field {
    Email,
    Username,
    PasswordHash,
    EmailVerified,
    TotpSecret,
    Enabled,
    Disabled,
    /// As in better-auth, which keeps the secret elsewhere and encrypted.
    HasSecondFactor,
}

#[derive(Default)]
pub(crate) struct Fields {
    email: Option<Identifier>,
    username: Option<Identifier>,
    email_verified: bool,
    pub(crate) disabled: bool,
    pub(crate) hash: Option<ForeignHash>,
    pub(crate) totp_seed: Option<Vec<u8>>,
    /// Whether they have a second factor there. Only an authenticator app can come along.
    pub(crate) has_second_factor: bool,
    /// The keys of its JSON that nothing was taken from.
    pub(crate) ignored: Vec<String>,
    /// The other system would make them choose a new one.
    pub(crate) has_temporary_password: bool,
}

impl Field {
    /// Case, spaces and punctuation make no difference.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let letters =
            name.bytes().filter(u8::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase());
        Some(match letters.collect::<Vec<_>>().as_slice() {
            b"email" | b"emailaddress" => Self::Email,
            b"username" => Self::Username,
            b"passwordhash" | b"password" | b"hashedpassword" => Self::PasswordHash,
            b"emailverified" => Self::EmailVerified,
            b"totpsecret" => Self::TotpSecret,
            b"enabled" | b"active" | b"isactive" => Self::Enabled,
            b"disabled" | b"blocked" | b"banned" => Self::Disabled,
            b"twofactorenabled" | b"mfaenabled" => Self::HasSecondFactor,
            _ => return None,
        })
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Username => "username",
            Self::PasswordHash => "password_hash",
            Self::EmailVerified => "email_verified",
            Self::TotpSecret => "totp_secret",
            Self::Enabled => "enabled",
            Self::Disabled => "disabled",
            Self::HasSecondFactor => "two_factor_enabled",
        }
    }

    pub(crate) fn fault(self, rule: &str) -> String {
        format!("{} {rule}", self.name())
    }
}

impl Fields {
    /// An empty value sets nothing.
    pub(crate) fn set(&mut self, field: Field, value: &str) -> Result<(), String> {
        let value = value.trim();
        let set = |fields: &mut Self| {
            match field {
                _ if value.is_empty() => {}
                Field::Email => fields.email = Some(value.parse()?),
                Field::Username => fields.username = Some(value.parse()?),
                // Django's mark for a user without one.
                Field::PasswordHash if value.starts_with('!') => {}
                Field::PasswordHash => fields.hash = Some(hashes::parse(value)?),
                Field::EmailVerified => fields.email_verified = switch(value)?,
                Field::TotpSecret => fields.totp_seed = Some(seed(value)?),
                Field::Enabled => fields.disabled |= !switch(value)?,
                Field::Disabled => fields.disabled |= switch(value)?,
                Field::HasSecondFactor => fields.has_second_factor |= switch(value)?,
            }
            Ok(())
        };
        set(self).map_err(|rule| field.fault(rule))
    }

    pub(crate) fn into_user(mut self, leniency: Leniency) -> Result<ImportedUser, String> {
        let names = match (
            names(self.email.clone(), self.username),
            self.email.map(|email| names(Some(email), None)),
        ) {
            (Err(_), Some(Ok(by_address))) if leniency.without_username => by_address,
            (Err(why), Some(Ok(_))) => {
                return Err(
                    why + "; with --without-username, the user comes in by their address alone"
                );
            }
            (names, _) => names?,
        };
        self.hash.take_if(|_| self.has_temporary_password);
        let why = if self.hash.is_none() && names.email.is_none() {
            "there is neither a password hash nor an email address, so the user could never sign in"
        } else if self.has_temporary_password && !leniency.without_password {
            "the password is a temporary one; with --without-password, the user comes in and recovers the account by mail"
        } else if self.hash.is_none() && !leniency.without_password {
            "there is no password hash; with --without-password, the user comes in and recovers the account by mail"
        } else if self.has_second_factor
            && self.totp_seed.is_none()
            && !leniency.without_second_factor
        {
            "the user's second factor cannot be brought along; with --without-second-factor, they come in without it"
        } else if self.totp_seed.as_ref().is_some_and(|seed| !(10..=128).contains(&seed.len())) {
            "totp_secret must have 80 to 1024 bits, which is at least 16 characters"
        } else {
            return Ok(ImportedUser {
                names,
                email_verified: self.email_verified,
                disabled: self.disabled,
                password_hash: self.hash.map(|hash| hash.stored()),
                totp_secret: self.totp_seed.map(|seed| Secret::from(BASE32_NOPAD.encode(&seed))),
            });
        };
        Err(why.to_owned())
    }
}

/// Many systems keep the address as the username too.
fn names(email: Option<Identifier>, username: Option<Identifier>) -> Result<Names, String> {
    let (field, checked) = match (email, username) {
        (None, None) => return Err("there is neither an email address nor a username".to_owned()),
        (None, Some(username)) => (Field::Username, Names::new(username, None)),
        (Some(email), _) if !email.is_email() => {
            return Err(Field::Email.fault("is not a valid email address"));
        }
        (Some(email), username) => {
            (Field::Email, Names::new(email.clone(), username.filter(|it| *it != email)))
        }
    };
    checked.map_err(|refusal| match refusal {
        Refusal::InvalidRequest(fault) if fault.path == "username" => {
            Field::Username.fault(&fault.message)
        }
        Refusal::InvalidRequest(fault) => field.fault(&fault.message),
        _ => field.fault("is not valid"),
    })
}

/// Spreadsheets write these in their own language.
fn switch(value: &str) -> Result<bool, &'static str> {
    match value.to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => {
            Ok(true)
        }
        "false" | "f" | "no" | "n" | "0" | "falsch" | "faux" | "falso" | "onwaar" => Ok(false),
        _ => Err("must be true or false"),
    }
}

/// From base32, or from an `otpauth` address with the usual parameters.
pub(crate) fn seed(value: &str) -> Result<Vec<u8>, &'static str> {
    let Some((_, query)) = value.strip_prefix("otpauth://totp/").and_then(|it| it.split_once('?'))
    else {
        return base32(value);
    };
    let given = |name| {
        url::form_urlencoded::parse(query.as_bytes()).find(|pair| pair.0 == name).map(|pair| pair.1)
    };
    let usual = [("algorithm", "SHA1"), ("digits", "6"), ("period", "30")];
    if usual
        .iter()
        .any(|(name, usual)| given(*name).is_some_and(|it| !it.eq_ignore_ascii_case(usual)))
    {
        return Err("must be for SHA-1, 6 digits and 30 seconds");
    }
    base32(&given("secret").unwrap_or_default())
}

fn base32(value: &str) -> Result<Vec<u8>, &'static str> {
    let mut specification = BASE32_NOPAD.specification();
    specification.check_trailing_bits = false;
    specification.ignore.push_str(" -=");
    let encoding = specification.encoding().ok();
    encoding
        .and_then(|it| it.decode(value.to_ascii_uppercase().as_bytes()).ok())
        .ok_or("must be in base32")
}
