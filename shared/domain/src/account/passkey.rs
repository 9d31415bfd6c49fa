//! An account's passkeys and security keys.

use serde::{Deserialize, Serialize};

use crate::{
    PasskeyId, Refusal, Secret, Time,
    account::{Account, Authority},
    event::{
        Event, Fact, Outcome, PasskeyAdded, PasskeyRemoved, PasskeyRenamed, Personal, Secrets,
    },
    input::free_text,
};

const MAX_PASSKEYS: usize = 20;
const MAX_NAME_CHARACTERS: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Passkey {
    pub id: PasskeyId,
    pub name: String,
    pub created_at: Time,
    pub last_used_at: Option<Time>,
    pub sign_count: u32,
    /// Only a passkey that verifies its user can be the first credential.
    pub user_verified: bool,
    /// Its public key and more, in the WebAuthn library's own form.
    pub credential: Secret,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewPasskey {
    pub id: PasskeyId,
    pub credential: Secret,
    pub sign_count: u32,
    pub user_verified: bool,
}

impl Passkey {
    /// A count that does not rise means that there may be two copies of the key. Synced passkeys always say 0.
    pub fn has_gone_back(&self, sign_count: u32) -> bool {
        self.sign_count > 0 && sign_count <= self.sign_count
    }
}

pub fn add(
    account: &Account,
    new: &NewPasskey,
    name: Option<&str>,
    authority: Authority,
) -> Result<Fact, Refusal> {
    if account.passkeys.len() >= MAX_PASSKEYS {
        return Err(Refusal::Forbidden("An account can hold 20 passkeys. Remove one first."));
    }
    let added = PasskeyAdded {
        passkey_id: new.id,
        sign_count: new.sign_count,
        user_verified: new.user_verified,
        passkeys: account.passkeys.len() as u32 + 1,
        by_bearer_token: authority == Authority::BearerToken,
    };
    let secrets = Secrets { passkey: Some(new.credential.clone()), ..Secrets::default() };
    Ok(Fact::from(added).with_personal(named(name.unwrap_or("Passkey"))?).with_secrets(secrets))
}

pub fn rename(account: &Account, passkey_id: PasskeyId, name: &str) -> Result<Fact, Refusal> {
    account.passkey(passkey_id).ok_or(Refusal::NotFound("passkey"))?;
    Ok(Fact::from(PasskeyRenamed { passkey_id }).with_personal(named(name)?))
}

pub fn remove(
    account: &Account,
    passkey_id: PasskeyId,
    mfa_required: bool,
) -> Result<Fact, Refusal> {
    account.passkey(passkey_id).ok_or(Refusal::NotFound("passkey"))?;
    let passkeys = account.passkeys.len() as u32 - 1;
    if passkeys == 0 && mfa_required && account.totp_secret.is_none() {
        return Err(crate::account::factors::LAST_FACTOR);
    }
    if account.needs_passkey()
        && account.passkeys.iter().all(|it| it.id == passkey_id || !it.user_verified)
    {
        return Err(Refusal::Forbidden(
            "This passkey is the only way into the account. Add another first.",
        ));
    }
    Ok(PasskeyRemoved { passkey_id, passkeys }.into())
}

fn named(name: &str) -> Result<Personal, Refusal> {
    Ok(Personal {
        name: Some(free_text("name", name, MAX_NAME_CHARACTERS)?),
        ..Personal::default()
    })
}

pub(crate) fn apply(
    passkeys: &mut Vec<Passkey>,
    Fact { event, personal, secrets }: &Fact,
    time: Time,
) {
    let name = || personal.name.clone().unwrap_or_default();
    match event {
        Event::PasskeyAdded(data) => {
            passkeys.extend(secrets.passkey.clone().map(|credential| Passkey {
                id: data.passkey_id,
                name: name(),
                created_at: time,
                last_used_at: None,
                sign_count: data.sign_count,
                user_verified: data.user_verified,
                credential,
            }))
        }
        Event::PasskeyRenamed(data) => passkeys
            .iter_mut()
            .filter(|it| it.id == data.passkey_id)
            .for_each(|it| it.name = name()),
        Event::PasskeyRemoved(data) => passkeys.retain(|it| it.id != data.passkey_id),
        Event::AccountClaimed(data) => {
            passkeys.retain(|it| !data.passkeys_removed.contains(&it.id))
        }
        Event::MfaReset(_) => passkeys.clear(),
        Event::LoginAttempted(data) if data.outcome == Outcome::Accepted => {
            let Some(used) = &data.passkey else { return };
            for passkey in passkeys.iter_mut().filter(|it| it.id == used.passkey_id) {
                (passkey.sign_count, passkey.last_used_at) = (used.sign_count, Some(time));
            }
        }
        _ => {}
    }
}
