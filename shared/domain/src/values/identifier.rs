use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use crate::Refusal;

/// The longest address that SMTP can carry.
const MAX_BYTES: usize = 254;
const MAX_USERNAME_CHARACTERS: usize = 64;

/// An email address or username. Case, outer spaces and Unicode form make no difference.
#[derive(Clone, PartialEq, Eq, Hash, ToSchema)]
#[schema(value_type = String, min_length = 1, max_length = 254, example = "ada@example.com")]
pub struct Identifier(String);

impl Identifier {
    /// What an authenticator lists an account under.
    pub fn label(name: Option<&Self>) -> &str {
        name.map_or("user", Self::as_str)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_email(&self) -> bool {
        self.0.contains('@')
    }

    fn is_valid_email(&self) -> bool {
        let Some((local, domain)) = self.0.split_once('@') else {
            return false;
        };
        let in_atom = |c: char| in_word(c) || "!#$%&'*+-/=?^_`{|}~".contains(c);
        let atom = |atom: &str| !atom.is_empty() && atom.chars().all(in_atom);
        let label = |label: &str| {
            !label.is_empty()
                && label.trim_matches('-') == label
                && label.chars().all(|c| in_word(c) || c == '-')
        };
        local.len() <= 64
            && local.split('.').all(atom)
            && domain.contains('.')
            && domain.split('.').all(label)
    }

    fn is_valid_username(&self) -> bool {
        self.0.chars().count() <= MAX_USERNAME_CHARACTERS
            && self.0.starts_with(|c: char| c.is_alphanumeric() || c == '_')
            && self.0.chars().all(|c| in_word(c) || "._-".contains(c))
    }
}

/// Letters and digits of any script, with their marks, but none that show as nothing.
fn in_word(c: char) -> bool {
    let invisible = matches!(c, '\u{34F}' | '\u{115F}' | '\u{1160}' | '\u{17B4}' | '\u{17B5}')
        || matches!(c, '\u{180B}'..='\u{180F}' | '\u{FE00}'..='\u{FE0F}' | '\u{E0000}'..);
    !invisible && (c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c))
}

impl FromStr for Identifier {
    type Err = &'static str;

    /// Accepts more than registration does, so that a mistyped name is simply an unknown one.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const TOO_LONG: &str = "must be at most 254 bytes long";
        if text.len() > 4 * MAX_BYTES {
            return Err(TOO_LONG);
        }
        let folded = if text.is_ascii() {
            text.to_ascii_lowercase()
        } else {
            // Lower-casing by character keeps a final sigma from depending on its neighbours.
            let lower = text.nfkc().flat_map(char::to_lowercase);
            lower.map(|c| if c == 'ς' { 'σ' } else { c }).nfkc().collect()
        };
        match folded.trim() {
            "" => Err("must not be empty"),
            name if name.len() > MAX_BYTES => Err(TOO_LONG),
            name if name.contains(char::is_control) => Err("must not hold control characters"),
            name => Ok(Self(name.to_owned())),
        }
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl fmt::Debug for Identifier {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("[identifier]")
    }
}

crate::input::serde_as_text!(Identifier);

/// The names that an account signs in with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Names {
    pub email: Option<Identifier>,
    pub username: Option<Identifier>,
}

impl Names {
    /// Checks the names of a new account.
    pub fn new(identifier: Identifier, username: Option<Identifier>) -> Result<Self, Refusal> {
        const USERNAME: &str = "must be up to 64 letters, digits, dots, hyphens and underscores";
        if username.as_ref().is_some_and(|name| !name.is_valid_username()) {
            return Err(Refusal::invalid("username", USERNAME));
        }
        if identifier.is_email() {
            if !identifier.is_valid_email() {
                return Err(Refusal::invalid("identifier", "is not a valid email address"));
            }
            return Ok(Self { email: Some(identifier), username });
        }
        if !identifier.is_valid_username() {
            let rule = format!("is no email address, so it {USERNAME}");
            return Err(Refusal::invalid("identifier", rule));
        }
        if username.is_some_and(|name| name != identifier) {
            let rule = "can be given only when `identifier` is an email address";
            return Err(Refusal::invalid("username", rule));
        }
        Ok(Self { email: None, username: Some(identifier) })
    }

    /// The email address, or else the username.
    pub fn first(&self) -> Option<&Identifier> {
        self.iter().next()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Identifier> {
        self.email.iter().chain(&self.username)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A stored name is parsed again when it is read.
    #[test]
    fn a_name_that_has_been_folded_stays_as_it_is() {
        let names =
            ('\0'..'\u{1FFFF}').filter_map(|c| format!("{c}a{c}").parse::<Identifier>().ok());
        let unstable: Vec<_> = names
            .filter(|name| name.as_str().parse().as_ref() != Ok(name))
            .map(|it| it.0)
            .collect();
        assert_eq!(unstable, [""; 0]);
    }
    use crate::testing::{name, seeded};

    #[test]
    fn case_outer_spaces_and_unicode_form_make_no_difference() {
        for spelling in [" ZOË@Example.com\n", "zoe\u{308}@example.com", "ｚoë＠example.com"] {
            assert_eq!(name(spelling).as_str(), "zoë@example.com");
        }
        assert_eq!(name("ΟΔΟΣ"), name("οδος"));
    }

    #[test]
    fn registration_refuses_names_that_could_carry_markup_or_pass_for_others() {
        let bad = ["a@b", "a b@c.de", "a@@c.de", "<a>@c.de", "a..b@c.de", "a@-c.de", "a b", "=a"];
        for text in bad.into_iter().chain(["ada\u{200b}", "ada\u{fe0f}", "ada\u{3164}"]) {
            assert!(Names::new(name(text), None).is_err(), "{text}");
        }
        for text in ["o'brien+tag@mail.example.com", "राम", "ada_1815"] {
            assert!(Names::new(name(text), None).is_ok(), "{text}");
        }
    }

    #[test]
    fn a_username_cannot_be_an_email_address() {
        assert!(Names::new(name("a@example.com"), Some(name("b@example.com"))).is_err());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_stored_identifier_reads_back_unchanged(text in "\\PC{1,20}") {
            if let Ok(identifier) = text.parse::<Identifier>() {
                let again = name(identifier.as_str());
                prop_assert_eq!(again.as_str(), identifier.as_str());
            }
        }
    }
}
