//! The built-in captcha: ALTCHA's proof of work, protocol v2. Nothing leaves the machine.

pub use altcha::Challenge;
use altcha::{CreateChallengeOptions, Payload, VerifySolutionOptions};
use data_encoding::{BASE64, HEXLOWER};
use gatebook_domain::{Seconds, TenantId, Time};
use serde_json::Value;
use uuid::Uuid;

pub const LIFETIME: Seconds = 600;
/// PBKDF2 rounds per guess. Issuing a challenge costs one guess.
const COST: u32 = 1000;
/// The solver finds a secret counter below this, so it makes half as many guesses on average.
const COUNTERS: u32 = 5000;

/// One tenant's challenges.
pub struct Altcha<'a> {
    tenant: &'a TenantId,
    signing_key: String,
    solution_key: String,
}

/// A right solution. The caller must make sure that its nonce is accepted only once.
#[derive(Debug, PartialEq)]
pub struct Solved {
    pub nonce: Uuid,
    pub expires_at: Time,
    /// The aliases of the providers that were down when it was issued.
    pub stands_in_for: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("a captcha challenge could not be made")]
pub struct ChallengeError;

impl<'a> Altcha<'a> {
    pub fn new(tenant: &'a TenantId, key: &[u8; 64]) -> Self {
        let (signing, solution) = key.split_at(32);
        Self {
            tenant,
            signing_key: HEXLOWER.encode(signing),
            solution_key: HEXLOWER.encode(solution),
        }
    }

    /// A challenge for one kind of flow, or for any. One that stands in for another provider says
    /// so, since that provider may be back before it is solved.
    pub fn challenge(
        &self,
        action: Option<&str>,
        stands_in_for: &[&str],
        now: Time,
    ) -> Result<Challenge, ChallengeError> {
        let replaced = Some(stands_in_for.join(" ")).filter(|aliases| !aliases.is_empty());
        let data = [
            ("tenant", Some(self.tenant.as_str())),
            ("action", action),
            ("for", replaced.as_deref()),
        ];
        let data =
            data.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into())));
        altcha::create_challenge(CreateChallengeOptions {
            cost: COST,
            counter: Some(rand::random_range(0..COUNTERS)),
            data: Some(data.collect()),
            expires_at: Some((now + LIFETIME).unix()),
            hmac_signature_secret: Some(self.signing_key.clone()),
            hmac_key_signature_secret: Some(self.solution_key.clone()),
            ..CreateChallengeOptions::default()
        })
        .map_err(|_| ChallengeError)
    }

    /// Costs two HMACs, whatever the token claims. An error names the check that failed.
    pub fn verify(&self, token: &Value, action: &str, now: Time) -> Result<Solved, &'static str> {
        let Payload { challenge, solution } = payload(token).ok_or("malformed")?;
        let parameters = &challenge.parameters;
        let expiry = parameters.expires_at.and_then(|at| chrono::DateTime::from_timestamp(at, 0));
        let expires_at = Time::from(expiry.ok_or("malformed")?);

        let result = altcha::verify_solution(VerifySolutionOptions {
            hmac_key_signature_secret: Some(self.solution_key.clone()),
            ..VerifySolutionOptions::new(&challenge, &solution, &self.signing_key)
        })
        .map_err(|_| "malformed")?;
        let signed = |name| parameters.data.as_ref()?.get(name)?.as_str();

        if result.expired || expires_at <= now {
            Err("expired")
        } else if result.invalid_signature != Some(false) {
            Err("bad_signature")
        } else if !result.verified {
            Err("wrong_solution")
        } else if signed("tenant") != Some(self.tenant.as_str()) {
            Err("wrong_tenant")
        } else if signed("action").is_some_and(|signed| signed != action) {
            Err("wrong_action")
        } else {
            Ok(Solved {
                nonce: parameters.nonce.parse().map_err(|_| "malformed")?,
                expires_at,
                stands_in_for: signed("for")
                    .iter()
                    .flat_map(|it| it.split(' '))
                    .map(str::to_owned)
                    .collect(),
            })
        }
    }
}

/// Whether a token has the form of a solution, right or wrong.
pub fn is_solution(token: &Value) -> bool {
    payload(token).is_some()
}

/// The widget sends base64 of JSON. The JSON itself is accepted too.
fn payload(token: &Value) -> Option<Payload> {
    match token {
        Value::String(text) => serde_json::from_slice(&BASE64.decode(text.trim().as_bytes()).ok()?),
        object => serde_json::from_value(object.clone()),
    }
    .ok()
}

#[cfg(test)]
mod tests {
    use altcha::SolveChallengeOptions;
    use serde_json::json;

    use super::*;

    #[test]
    fn only_an_untouched_solution_passes_and_only_where_it_was_issued() {
        let (tenant, other) = ("acme".parse().unwrap(), "other".parse().unwrap());
        let (captcha, now) = (Altcha::new(&tenant, &[1; 64]), Time::from(chrono::Utc::now()));
        let challenge = captcha.challenge(Some("login"), &[], now).unwrap();
        let solution = altcha::solve_challenge(SolveChallengeOptions::new(&challenge)).unwrap();
        let token = json!({"challenge": challenge, "solution": solution});

        let solved = captcha.verify(&token, "login", now).unwrap();
        let as_text = json!(BASE64.encode(token.to_string().as_bytes()));
        assert_eq!(captcha.verify(&as_text, "login", now), Ok(solved));
        assert_eq!(captcha.verify(&token, "signup", now), Err("wrong_action"));
        assert_eq!(captcha.verify(&token, "login", now + LIFETIME), Err("expired"));
        assert_eq!(Altcha::new(&other, &[1; 64]).verify(&token, "login", now), Err("wrong_tenant"));
        assert_eq!(
            Altcha::new(&tenant, &[2; 64]).verify(&token, "login", now),
            Err("bad_signature")
        );

        for (path, value, cause) in [
            ("/challenge/signature", json!(null), "bad_signature"),
            ("/challenge/parameters/keyPrefix", json!(""), "bad_signature"),
            ("/challenge/parameters/keySignature", json!(null), "bad_signature"),
            ("/challenge/parameters/cost", json!(u32::MAX), "bad_signature"),
            ("/challenge/parameters/expiresAt", json!(null), "malformed"),
            ("/solution/derivedKey", json!(challenge.parameters.key_prefix), "wrong_solution"),
            ("/solution/derivedKey", json!("é"), "wrong_solution"),
            ("", json!({"challenge": null, "solution": null, "test": true}), "malformed"),
        ] {
            let mut forged = token.clone();
            *forged.pointer_mut(path).unwrap() = value;
            assert_eq!(captcha.verify(&forged, "login", now), Err(cause), "{path}");
        }
    }
}
