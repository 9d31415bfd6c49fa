//! A user who comes from another system.

use crate::{
    Names, Secret, account,
    event::{Fact, Secrets, TotpEnrolled, UserDisabled, UserRegistered},
};

#[derive(Clone, Debug)]
pub struct ImportedUser {
    pub names: Names,
    pub email_verified: bool,
    pub disabled: bool,
    pub password_hash: Option<Secret>,
    /// The authenticator's secret, in base32.
    pub totp_secret: Option<Secret>,
}

impl ImportedUser {
    pub fn facts(&self) -> impl Iterator<Item = Fact> {
        let email_verified = self.email_verified && self.names.email.is_some();
        let registered =
            UserRegistered { email_verified, imported: true, ..UserRegistered::default() };
        let enrolled = self.totp_secret.clone().map(|secret| {
            Fact::from(TotpEnrolled { totp_step: None, imported: true, backup_codes_left: 0 })
                .with_secrets(Secrets { totp_secret: Some(secret), ..Secrets::default() })
        });
        [account::register(registered, self.names.clone(), self.password_hash.clone())]
            .into_iter()
            .chain(enrolled)
            .chain(self.disabled.then(|| UserDisabled {}.into()))
    }
}
