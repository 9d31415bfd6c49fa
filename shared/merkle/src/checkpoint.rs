//! Checkpoints as C2SP specifies them: a signed note of an origin, a size and a root.

use std::{fmt, str::FromStr};

use data_encoding::{BASE64, HEXLOWER};
use signed_note::{Note, StandardSigner, StandardVerifier, Verifier, VerifierList};

use crate::Head;

const ED25519: u8 = 1;

/// One whose signature is good.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub origin: String,
    pub head: Head,
    /// The text with its signatures.
    pub note: String,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BadCheckpoint {
    #[error("is not a signed note of an origin, a size and a root")]
    Malformed,
    #[error("has no good signature by this key")]
    Unsigned,
}

pub struct SigningKey {
    secret: ed25519_dalek::SigningKey,
    verifier: VerifierKey,
}

/// Written as `name+id+key`.
#[derive(Clone, Debug, PartialEq)]
pub struct VerifierKey {
    name: String,
    text: String,
}

impl SigningKey {
    /// Its name is `prefix` and some of the public key, so that no two logs share one.
    pub fn new(prefix: &str, seed: &[u8; 32]) -> Self {
        let secret = ed25519_dalek::SigningKey::from_bytes(seed);
        let public = secret.verifying_key();
        let name = format!("{prefix}/{}", HEXLOWER.encode(&public.as_bytes()[..6]));
        let text = signed_note::new_ed25519_verifier_key(&name, &public);
        Self { secret, verifier: VerifierKey { name, text } }
    }

    pub fn verifier(&self) -> &VerifierKey {
        &self.verifier
    }

    pub fn sign(&self, origin: &str, head: Head) -> Result<Checkpoint, BadCheckpoint> {
        let name_and_id: Vec<_> = self.verifier.text.splitn(3, '+').take(2).collect();
        let secret = BASE64.encode(&[&[ED25519], &self.secret.as_bytes()[..]].concat());
        let signer =
            StandardSigner::new(&format!("PRIVATE+KEY+{}+{secret}", name_and_id.join("+")));
        let signed = || {
            let text = tlog_tiles::Checkpoint::new(origin, head.size, head.root, "").ok()?;
            let mut note = Note::new(&text.to_bytes(), &[]).ok()?;
            note.add_sigs(&[&signer.ok()?]).ok()?;
            String::from_utf8(note.to_bytes()).ok()
        };
        let note = signed().ok_or(BadCheckpoint::Malformed)?;
        Ok(Checkpoint { origin: origin.to_owned(), head, note })
    }
}

impl VerifierKey {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Signatures by other keys, such as a witness's, are passed over.
    pub fn open(&self, note: &str) -> Result<Checkpoint, BadCheckpoint> {
        let text = tlog_tiles::Checkpoint::from_bytes(&self.signed_text(note)?);
        let text = text.map_err(|_| BadCheckpoint::Malformed)?;
        Ok(Checkpoint {
            origin: text.origin().to_owned(),
            head: Head { size: text.size(), root: *text.hash() },
            note: note.to_owned(),
        })
    }

    pub(crate) fn signed_text(&self, note: &str) -> Result<Vec<u8>, BadCheckpoint> {
        let note = Note::from_bytes(note.as_bytes()).map_err(|_| BadCheckpoint::Malformed)?;
        let verifier = StandardVerifier::new(&self.text).map_err(|_| BadCheckpoint::Unsigned)?;
        let known = VerifierList::new(vec![Box::new(verifier)]);
        note.verify(&known).map_err(|_| BadCheckpoint::Unsigned)?;
        Ok(note.text().to_vec())
    }
}

impl FromStr for VerifierKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let verifier = StandardVerifier::new(text);
        let verifier = verifier.map_err(|_| "must be a verifier key, of the form name+id+key")?;
        Ok(Self { name: verifier.name().to_owned(), text: text.to_owned() })
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}
