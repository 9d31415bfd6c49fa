//! Bearer tokens. Each holds 256 random bits and is stored only as a SHA-256 digest. The prefixes
//! let secret scanners recognise them.

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use gatebook_domain::{Digest, FlowId, Secret, SessionId, TenantId, UserId};
use sha2::{Digest as _, Sha256};
use uuid::Uuid;

use crate::random_bytes;

const SESSION: &str = "gb_session_";
const DEVICE: &str = "gb_device_";
const FLOW: &str = "gb_flow_";
pub const API_SECRET: &str = "gb_secret_";
const TENANT_KEY: &str = "gb_key_";
const OPERATOR_KEY: &str = "gb_operator_";

pub fn digest(token: &Secret) -> Digest {
    Digest(Sha256::digest(token.expose()).into())
}

/// Names its user and session, so that checking it needs no index of tokens.
pub fn new_session_token(user: UserId, session: SessionId) -> Secret {
    let bytes = [&user.0.as_bytes()[..], session.0.as_bytes(), &random_bytes::<32>()].concat();
    format!("{SESSION}{}", BASE64URL_NOPAD.encode(&bytes)).into()
}

/// Where to look for a token's digest. It proves nothing.
pub fn claimed_session(token: &Secret) -> Option<(UserId, SessionId)> {
    let bytes = BASE64URL_NOPAD.decode(token.expose().strip_prefix(SESSION)?.as_bytes()).ok()?;
    let id = |start: usize| Uuid::from_slice(bytes.get(start..start + 16)?).ok();
    Some((UserId(id(0)?), SessionId(id(16)?)))
}

pub fn new_flow_token() -> Secret {
    format!("{FLOW}{}", BASE64URL_NOPAD.encode(&random_bytes::<32>())).into()
}

/// A flow is stored under the first half of its token's digest.
pub fn flow_id(token: &Secret) -> FlowId {
    let Digest(digest) = digest(token);
    FlowId(Uuid::from_bytes(std::array::from_fn(|index| digest[index])))
}

/// A flow makes at most one account, and its id is random, so the account's id can follow from it.
pub fn user_id_from(flow: FlowId) -> UserId {
    let digest = Sha256::digest(flow.0.as_bytes());
    UserId(uuid::Builder::from_random_bytes(std::array::from_fn(|index| digest[index])).into_uuid())
}

pub fn new_device_token() -> Secret {
    format!("{DEVICE}{}", BASE64URL_NOPAD.encode(&random_bytes::<32>())).into()
}

/// For a one-time code, or a browser's own secret.
pub fn new_ticket() -> Secret {
    format!("gb_ticket_{}", BASE64URL_NOPAD.encode(&random_bytes::<32>())).into()
}

/// As RFC 7636 makes a `code_challenge` from a `code_verifier`.
pub fn challenge_of(verifier: &Secret) -> String {
    BASE64URL_NOPAD.encode(&digest(verifier).0)
}

pub fn new_api_secret() -> Secret {
    format!("{API_SECRET}{}", BASE64URL_NOPAD.encode(&random_bytes::<32>())).into()
}

pub fn new_api_key(tenant: &TenantId) -> Secret {
    api_key_from(tenant, &random_bytes())
}

pub fn api_key_from(tenant: &TenantId, secret: &[u8; 32]) -> Secret {
    let random = HEXLOWER.encode(secret);
    if tenant.is_system() {
        format!("{OPERATOR_KEY}{random}").into()
    } else {
        format!("{TENANT_KEY}{tenant}_{random}").into()
    }
}

/// Where to look for a key's digest. It proves nothing.
pub fn claimed_tenant(key: &Secret) -> Option<TenantId> {
    if key.expose().starts_with(OPERATOR_KEY) {
        return Some(TenantId::system());
    }
    key.expose().strip_prefix(TENANT_KEY)?.rsplit_once('_')?.0.parse().ok()
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_token_names_where_its_digest_is_kept() {
        let ids = (UserId(Uuid::from_u128(1)), SessionId(Uuid::from_u128(2)));
        assert_eq!(claimed_session(&new_session_token(ids.0, ids.1)), Some(ids));
        for tenant in ["a_b-c".parse().unwrap(), TenantId::system()] {
            assert_eq!(claimed_tenant(&new_api_key(&tenant)), Some(tenant));
        }
    }

    #[test]
    fn junk_names_nothing() {
        for junk in ["", "gb_session_", "gb_session_AAAA", "gb_session_é", "gb_key_", "gb_key__x"]
        {
            assert_eq!(claimed_session(&junk.into()), None);
            assert_eq!(claimed_tenant(&junk.into()), None);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_mangled_token_is_read_without_a_panic_and_never_passes_for_the_real_one(
            at in any::<Index>(), length in 0..90_usize, text in "(?s)[-_=A-Za-z0-9]{0,4}|.{1,3}",
        ) {
            let (user, session, tenant) = (UserId(Uuid::from_u128(1)), SessionId(Uuid::from_u128(2)), "a-shop".parse().unwrap());
            let (token, key) = (new_session_token(user, session), new_api_key(&tenant));
            prop_assert_eq!((claimed_session(&token), claimed_tenant(&key)), (Some((user, session)), Some(tenant)));
            for real in [token, key] {
                let (mut mangled, at) = (real.expose().to_owned(), at.index(real.expose().len()));
                mangled.replace_range(at..mangled.len().min(at + length), &text);
                let mangled = Secret::from(mangled);
                prop_assert!(claimed_session(&mangled).is_none() || claimed_tenant(&mangled).is_none());
                prop_assert_eq!(digest(&mangled) == digest(&real), mangled == real);
            }
        }
    }
}
