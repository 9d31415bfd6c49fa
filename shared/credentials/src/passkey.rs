//! WebAuthn ceremonies. Each begins with options for the browser and a state that the caller keeps.
//!
//! Any authenticator may enrol. Only one that verifies its user can be the first credential.
//! Signature counters are left to the domain, which records one that goes back.

use gatebook_domain::{
    PasskeyId, Secret, UserId,
    account::passkey::{NewPasskey, Passkey},
    event::PasskeyUse,
    settings::PasskeySettings,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use url::Url;
use uuid::Uuid;
use webauthn_rs::prelude::{
    self as library, Credential, PublicKeyCredential, Webauthn, WebauthnBuilder,
};

pub struct RelyingParty(Webauthn);

pub struct Ceremony {
    /// For `navigator.credentials`, in WebAuthn's JSON form.
    pub options: Value,
    pub state: Secret,
}

#[derive(Serialize, Deserialize)]
enum SignIn {
    AnyUser(library::DiscoverableAuthentication),
    KnownUser(library::SecurityKeyAuthentication),
}

impl RelyingParty {
    /// None without an origin that browsers would allow.
    pub fn new(settings: &PasskeySettings, public_url: Option<&str>, name: &str) -> Option<Self> {
        let listed = settings.origins.iter().map(String::as_str);
        let origins = listed.chain(public_url.filter(|_| settings.origins.is_empty()));
        let origins: Vec<_> =
            origins.map(|it| Url::parse(it).ok()?.join("/").ok()).collect::<Option<_>>()?;
        let first = origins.first()?;
        let builder =
            WebauthnBuilder::new(settings.rp_id.as_deref().or(first.domain())?, first).ok()?;
        origins[1..]
            .iter()
            .fold(builder.rp_name(name), WebauthnBuilder::append_allowed_origin)
            .build()
            .ok()
            .map(Self)
    }

    pub fn begin_enrolment(
        &self,
        user: UserId,
        name: &str,
        held: &[Passkey],
        is_first_credential: bool,
    ) -> Option<Ceremony> {
        let held = held.iter().filter_map(|it| Some(credential(it)?.cred_id)).collect();
        let (options, state) = self
            .0
            .start_securitykey_registration(user.0, name, name, Some(held), None, None)
            .ok()?;
        let mut options = json!(options);
        // Those are a security key's options. These ask for a passkey just as well.
        let fields = options["publicKey"].as_object_mut()?;
        fields.retain(|field, _| !matches!(field.as_str(), "hints" | "extensions"));
        let wish = if is_first_credential { "required" } else { "preferred" };
        let selection = json!({"residentKey": wish, "requireResidentKey": is_first_credential, "userVerification": wish});
        fields.insert("authenticatorSelection".to_owned(), selection);
        Some(Ceremony { options, state: json!(state).to_string().into() })
    }

    pub fn finish_enrolment(
        &self,
        state: &Secret,
        answer: &Value,
        held: &[Passkey],
    ) -> Option<NewPasskey> {
        let key = self
            .0
            .finish_securitykey_registration(&Deserialize::deserialize(answer).ok()?, &read(state)?)
            .ok()?;
        let mut new = Credential::from(key);
        if held.iter().filter_map(credential).any(|it| it.cred_id == new.cred_id) {
            return None;
        }
        let sign_count = std::mem::take(&mut new.counter);
        Some(NewPasskey {
            id: PasskeyId(Uuid::new_v4()),
            sign_count,
            user_verified: new.user_verified,
            credential: json!(new).to_string().into(),
        })
    }

    /// Without `held`, the options name no credential, and so say nothing about any account.
    pub fn begin_sign_in(&self, held: Option<&[Passkey]>) -> Option<Ceremony> {
        let (options, state) = match held {
            None => self
                .0
                .start_discoverable_authentication()
                .map(|(options, state)| (options, SignIn::AnyUser(state))),
            Some(held) => {
                let keys: Vec<_> = held.iter().filter_map(credential).map(Into::into).collect();
                self.0
                    .start_securitykey_authentication(&keys)
                    .map(|(options, state)| (options, SignIn::KnownUser(state)))
            }
        }
        .ok()?;
        let mut options = json!({"publicKey": options.public_key});
        options["publicKey"].as_object_mut()?.remove("hints");
        Some(Ceremony { options, state: json!(state).to_string().into() })
    }

    /// Whose passkey an answer says that it is from. It proves nothing.
    pub fn claimed_user(&self, answer: &Value) -> Option<UserId> {
        let answer = PublicKeyCredential::deserialize(answer).ok()?;
        self.0.identify_discoverable_authentication(&answer).ok().map(|(user, _)| UserId(user))
    }

    pub fn finish_sign_in(
        &self,
        state: &Secret,
        answer: &Value,
        held: &[Passkey],
        must_verify_user: bool,
    ) -> Option<PasskeyUse> {
        let answer = PublicKeyCredential::deserialize(answer).ok()?;
        let mut keys = held.iter().filter_map(|passkey| Some((passkey.id, credential(passkey)?)));
        let (id, key) =
            keys.find(|(_, key)| key.cred_id.as_slice() == answer.get_credential_id())?;
        let result = match read(state)? {
            SignIn::AnyUser(state) => self.0.finish_discoverable_authentication_v2(
                &answer,
                state,
                library::Passkey::from(key),
            ),
            SignIn::KnownUser(state) => self.0.finish_securitykey_authentication(&answer, &state),
        };
        let result = result.ok().filter(|result| result.user_verified() || !must_verify_user)?;
        Some(PasskeyUse { passkey_id: id, sign_count: result.counter() })
    }
}

fn credential(passkey: &Passkey) -> Option<Credential> {
    read(&passkey.credential)
}

fn read<T: DeserializeOwned>(json: &Secret) -> Option<T> {
    serde_json::from_str(json.expose()).ok()
}
