//! A software authenticator with one ES256 key, and the browser in front of it.

use data_encoding::BASE64URL_NOPAD;
use ring::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING as ES256, EcdsaKeyPair, KeyPair},
};
use sha2::{Digest, Sha256};

use super::{Api, Value, json, text};

pub(crate) const ORIGIN: &str = "https://login.example.com";

pub(crate) struct SoftKey {
    pub(crate) verifies_user: bool,
    pub(crate) sign_count: u32,
    pub(crate) origin: &'static str,
    key: EcdsaKeyPair,
    id: [u8; 16],
    user_handle: Value,
}

fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64URL_NOPAD.encode(bytes.as_ref())
}

impl SoftKey {
    pub(crate) fn new(verifies_user: bool) -> Self {
        let random = SystemRandom::new();
        let document = EcdsaKeyPair::generate_pkcs8(&ES256, &random).unwrap();
        let key = EcdsaKeyPair::from_pkcs8(&ES256, document.as_ref(), &random).unwrap();
        Self {
            verifies_user,
            sign_count: 0,
            origin: ORIGIN,
            key,
            id: uuid::Uuid::new_v4().into_bytes(),
            user_handle: Value::Null,
        }
    }

    /// Returns the passkey's id.
    pub(crate) async fn enrol(&mut self, session: &Api, name: &str) -> String {
        let credential = self.create(&session.post("me/passkeys", json!({})).await.ok()["options"]);
        text(
            &session
                .post("me/passkeys/confirm", json!({"credential": credential, "name": name}))
                .await
                .ok()["id"],
        )
    }

    pub(crate) fn create(&mut self, options: &Value) -> Value {
        let options = &options["publicKey"];
        self.user_handle = options["user"]["id"].clone();
        let (x, y) = self.key.public_key().as_ref()[1..].split_at(32);
        let cose_key =
            [b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20", x, b"\x22\x58\x20", y].concat();
        let data = [
            &self.authenticator_data(&options["rp"]["id"], 0x40)[..],
            &[0; 16],
            &[0, 16],
            &self.id,
            &cose_key,
        ]
        .concat();
        let attestation = [
            &b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"[..],
            &[data.len() as u8],
            &data,
        ]
        .concat();
        self.answer(json!({"clientDataJSON": base64(self.client_data("create", options)), "attestationObject": base64(attestation)}))
    }

    /// Answers the options in a flow's `next`.
    pub(crate) fn get(&mut self, open: &Value) -> Value {
        let options = open["next"]
            .as_array()
            .unwrap()
            .iter()
            .find_map(|it| it["options"].get("publicKey"))
            .unwrap();
        let (data, client) =
            (self.authenticator_data(&options["rpId"], 0), self.client_data("get", options));
        let signature = self
            .key
            .sign(&SystemRandom::new(), &[&data[..], &Sha256::digest(&client)].concat())
            .unwrap();
        self.answer(json!({
            "clientDataJSON": base64(client), "authenticatorData": base64(data),
            "signature": base64(signature), "userHandle": self.user_handle,
        }))
    }

    fn authenticator_data(&mut self, rp_id: &Value, more_flags: u8) -> Vec<u8> {
        self.sign_count += 1;
        let flags = 0x01 | u8::from(self.verifies_user) << 2 | more_flags;
        [&Sha256::digest(text(rp_id))[..], &[flags], &self.sign_count.to_be_bytes()].concat()
    }

    fn client_data(&self, ceremony: &str, options: &Value) -> String {
        json!({"type": format!("webauthn.{ceremony}"), "challenge": options["challenge"], "origin": self.origin}).to_string()
    }

    fn answer(&self, response: Value) -> Value {
        json!({"id": base64(self.id), "rawId": base64(self.id), "type": "public-key", "response": response, "clientExtensionResults": {}})
    }
}
