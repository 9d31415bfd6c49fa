//! The stored bytes of an event. They are permanent: `docs/events.md` specifies them.

use data_encoding::BASE64;
use gatebook_domain::{
    Actor, EventId, Origin, RequestId, TenantId, Time, UserId,
    event::{Event, Fact, Personal, Secrets},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use uuid::Uuid;

use crate::{
    StoreError,
    keys::{DataKey, Key},
};

const FORMAT: u32 = 1;
const PERSONAL: &str = "gatebook event personal";
const SECRET: &str = "gatebook event secret";

#[derive(Serialize, Deserialize)]
pub(crate) struct Leaf {
    format: u32,
    pub(crate) tenant: TenantId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stream: Option<Uuid>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sequence: Option<i64>,
    pub(crate) id: EventId,
    #[serde(rename = "type")]
    pub(crate) type_name: String,
    pub(crate) version: u32,
    pub(crate) time: Time,
    pub(crate) user_id: Option<UserId>,
    pub(crate) actor: Actor,
    pub(crate) request_id: RequestId,
    pub(crate) data: Box<RawValue>,
    pub(crate) sealed: Sealed,
}

/// Present even when both parts are empty: the key says whose erasure the event falls under.
#[derive(Serialize, Deserialize)]
pub(crate) struct Sealed {
    pub(crate) key: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    personal: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    commitment: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

/// Everything about an event that its fact does not say.
pub(crate) struct Envelope<'a> {
    pub(crate) tenant: &'a TenantId,
    /// The stream, and the event's number in it from 1.
    pub(crate) place: Option<(Uuid, i64)>,
    pub(crate) id: EventId,
    pub(crate) time: Time,
    pub(crate) user_id: Option<UserId>,
    pub(crate) origin: &'a Origin,
}

impl Leaf {
    pub(crate) fn write(
        envelope: &Envelope<'_>,
        fact: &Fact,
        key: &DataKey,
    ) -> Result<Vec<u8>, StoreError> {
        let mut leaf = Self {
            format: FORMAT,
            tenant: envelope.tenant.clone(),
            stream: envelope.place.map(|(stream, _)| stream),
            sequence: envelope.place.map(|(_, sequence)| sequence),
            id: envelope.id,
            type_name: fact.event.type_name().to_owned(),
            version: fact.event.version(),
            time: envelope.time,
            user_id: envelope.user_id,
            actor: envelope.origin.actor,
            request_id: envelope.origin.request_id,
            data: serde_json::value::to_raw_value(&fact.event)?,
            sealed: Sealed {
                key: key.name.clone(),
                personal: None,
                commitment: None,
                secret: None,
            },
        };
        // What is written stays for good, so an event that could not be read again is refused.
        leaf.event()?;
        if fact.personal != Personal::default() {
            let key = leaf.part_key(key, PERSONAL);
            leaf.sealed.personal =
                Some(BASE64.encode(&key.seal_json(&fact.personal, &leaf.place())?));
            leaf.sealed.commitment = Some(BASE64.encode(&key.commitment()));
        }
        if fact.secrets != Secrets::default() {
            let sealed = leaf.part_key(key, SECRET).seal_json(&fact.secrets, &leaf.place())?;
            leaf.sealed.secret = Some(BASE64.encode(&sealed));
        }
        Ok(serde_json::to_vec(&leaf)?)
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, StoreError> {
        let leaf: Self = serde_json::from_slice(bytes)?;
        if leaf.format != FORMAT {
            return Err(StoreError::damaged("an event was written by a newer Gatebook"));
        }
        Ok(leaf)
    }

    pub(crate) fn event(&self) -> Result<Event, StoreError> {
        Ok(Event::parse(&self.type_name, self.version, self.data.get())?)
    }

    pub(crate) fn has_sealed_part(&self) -> bool {
        self.sealed.personal.is_some() || self.sealed.secret.is_some()
    }

    pub(crate) fn personal(&self, key: &DataKey) -> Result<Personal, StoreError> {
        self.open(self.sealed.personal.as_deref(), key, PERSONAL)
    }

    /// The personal fields exactly as they were sealed, and the key that opens them and nothing else.
    pub(crate) fn disclose(
        &self,
        key: &DataKey,
    ) -> Result<(Box<RawValue>, Option<String>), StoreError> {
        let Some(part) = &self.sealed.personal else {
            return Ok((RawValue::from_string("{}".to_owned())?, None));
        };
        let key = self.part_key(key, PERSONAL);
        let sealed = BASE64.decode(part.as_bytes()).unwrap_or_default();
        Ok((key.open_json(&sealed, &self.place())?, Some(BASE64.encode(key.bytes()))))
    }

    /// The whole event, for a stream that is sealed under `key`. An event under another key gives
    /// its public part alone: that key may expire, and no state may depend on it.
    pub(crate) fn fact(&self, key: Option<&DataKey>) -> Result<Fact, StoreError> {
        let event = self.event()?;
        match key.filter(|key| key.name == self.sealed.key) {
            Some(key) => Ok(Fact {
                event,
                personal: self.personal(key)?,
                secrets: self.open(self.sealed.secret.as_deref(), key, SECRET)?,
            }),
            None if self.sealed.secret.is_none() => Ok(event.into()),
            None => Err(StoreError::damaged(format!("the key of event {} is missing", self.id))),
        }
    }

    fn open<T>(&self, part: Option<&str>, key: &DataKey, label: &str) -> Result<T, StoreError>
    where
        T: DeserializeOwned + Default,
    {
        let Some(part) = part else { return Ok(T::default()) };
        let sealed = BASE64.decode(part.as_bytes()).unwrap_or_default();
        self.part_key(key, label).open_json(&sealed, &self.place())
    }

    /// One key per event and part: handing over one opens no other event, and no secret.
    fn part_key(&self, key: &DataKey, label: &str) -> Key {
        key.key.derive(label, self.id.0.as_bytes())
    }

    fn place(&self) -> String {
        format!("{}/{}/{}", self.tenant, self.type_name, self.id)
    }
}

#[cfg(test)]
mod tests {
    use gatebook_domain::{Client, Names, account::register};

    use super::*;

    fn key(name: &str) -> DataKey {
        DataKey { name: name.to_owned(), key: Key::from_bytes(&[7; 32]).unwrap() }
    }

    fn registered() -> Fact {
        register(
            Default::default(),
            Names::new("ada@example.com".parse().unwrap(), None).unwrap(),
            Some("hash".into()),
        )
    }

    fn written() -> String {
        let id = Uuid::from_u128;
        let request_id = RequestId(id(3));
        let envelope = Envelope {
            tenant: &"default".parse().unwrap(),
            place: Some((id(1), 1)),
            id: EventId(id(2)),
            time: "2026-12-21T09:30:00Z".parse().unwrap(),
            user_id: Some(UserId(id(1))),
            origin: &Origin { actor: Actor::Anonymous, request_id, client: Client::default() },
        };
        String::from_utf8(Leaf::write(&envelope, &registered(), &key("user:1")).unwrap()).unwrap()
    }

    const STORED: &str = include_str!("../../fixtures/leaf-format-1.json");

    #[test]
    fn a_leaf_of_format_1_opens_whole() {
        let leaf = Leaf::parse(STORED.as_bytes()).unwrap();
        assert_eq!(leaf.fact(Some(&key("user:1"))).unwrap(), registered());
    }

    #[test]
    fn new_leaves_differ_from_the_stored_one_only_in_their_ciphertexts() {
        let without_ciphertexts = |text: &str| {
            let Sealed { personal, secret, .. } = Leaf::parse(text.as_bytes()).unwrap().sealed;
            text.trim().replace(&personal.unwrap(), "").replace(&secret.unwrap(), "")
        };
        assert_eq!(without_ciphertexts(&written()), without_ciphertexts(STORED));
    }

    #[test]
    fn the_key_to_the_personal_part_does_not_open_the_secret_one() {
        let leaf = Leaf::parse(written().as_bytes()).unwrap();
        assert!(
            leaf.open::<Secrets>(leaf.sealed.secret.as_deref(), &key("user:1"), PERSONAL).is_err()
        );
    }

    #[test]
    fn a_credential_copied_from_another_users_stream_is_refused() {
        assert!(Leaf::parse(written().as_bytes()).unwrap().fact(Some(&key("user:2"))).is_err());
    }
}
