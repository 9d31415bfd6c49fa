//! The ways that products write a password hash as one string.

use data_encoding::{BASE64_NOPAD, HEXLOWER_PERMISSIVE};
use gatebook_credentials::password::foreign::{
    Argon2Variant, ForeignHash, Input, Pbkdf2Digest, Scheme,
};

const DAMAGED: &str = "is damaged, or has been cut off";
/// Base64's alphabet, and bcrypt's in the same order.
const STANDARD: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const BCRYPT: &str = "./ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

type Parts = (Scheme, Vec<u8>, Vec<u8>);

pub(crate) fn parse(text: &str) -> Result<ForeignHash, &'static str> {
    let fields: Vec<_> = text.split('$').take(10).collect();
    let (input, parts) = match fields[..] {
        ["" | "argon2", name @ ("argon2id" | "argon2i" | "argon2d"), ref rest @ ..] => {
            (Input::AsTyped, argon2(&name[6..], rest))
        }
        ["", "2a" | "2b" | "2y", ref rest @ ..] | ["bcrypt", "", _, ref rest @ ..] => {
            (Input::AsTyped, bcrypt(rest))
        }
        ["bcrypt_sha256", "", _, ref rest @ ..] => (Input::Sha256Hex, bcrypt(rest)),
        ["", name, ref rest @ ..] if name.starts_with("pbkdf2") => {
            (Input::AsTyped, phc_pbkdf2(name, rest))
        }
        [name, ref rest @ ..] if name.starts_with("pbkdf2_") => {
            (Input::AsTyped, django_pbkdf2(name, rest))
        }
        ["", "scrypt", ref rest @ ..] => (Input::AsTyped, phc_scrypt(rest)),
        ["scrypt", ref rest @ ..] => (Input::AsTyped, django_scrypt(rest)),
        [_] if text.find(':') == Some(32) => (Input::Nfkc, better_auth(text)),
        _ => {
            return Err(
                "is not an Argon2, bcrypt, PBKDF2 or scrypt hash; plain passwords and fast hashes such as MD5 are not taken",
            );
        }
    };
    let (scheme, salt, hash) = parts.ok_or(DAMAGED)?;
    ForeignHash::new(scheme, input, salt, hash)
}

/// Padded or not. Python's passlib writes `.` for `+`.
pub(crate) fn base64(text: &str) -> Option<Vec<u8>> {
    BASE64_NOPAD.decode(text.trim_end_matches('=').replace('.', "+").as_bytes()).ok()
}

pub(crate) fn argon2_variant(name: &str) -> Option<Argon2Variant> {
    match name {
        "id" => Some(Argon2Variant::Id),
        "i" => Some(Argon2Variant::I),
        "d" => Some(Argon2Variant::D),
        _ => None,
    }
}

pub(crate) fn pbkdf2(name: &str, iterations: u32) -> Option<Scheme> {
    let digest = match name.strip_prefix("pbkdf2")?.trim_start_matches(['-', '_']) {
        "" | "sha1" => Pbkdf2Digest::Sha1,
        "sha256" => Pbkdf2Digest::Sha256,
        "sha512" => Pbkdf2Digest::Sha512,
        _ => return None,
    };
    Some(Scheme::Pbkdf2 { digest, iterations })
}

/// One that is too large stays so, to be refused for its cost.
pub(crate) fn number(text: &str) -> Option<u32> {
    let is_digits = !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
    is_digits.then(|| text.parse().unwrap_or(u32::MAX))
}

/// From a list such as `m=19456,t=2,p=1`.
fn parameter(list: &str, name: &str) -> Option<u32> {
    number(list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?)
}

fn argon2(variant: &str, fields: &[&str]) -> Option<Parts> {
    let (version, list, salt, hash) = match *fields {
        [version, list, salt, hash] => (parameter(version, "v")?, list, salt, hash),
        [list, salt, hash] if !list.starts_with("v=") => (16, list, salt, hash),
        _ => return None,
    };
    let scheme = Scheme::Argon2 {
        variant: argon2_variant(variant)?,
        version,
        kibibytes: parameter(list, "m")?,
        passes: parameter(list, "t")?,
        lanes: parameter(list, "p")?,
    };
    // A further parameter would name a key or data that we do not have.
    (list.split(',').count() == 3).then_some((scheme, base64(salt)?, base64(hash)?))
}

fn bcrypt(fields: &[&str]) -> Option<Parts> {
    let [cost, both] = *fields else { return None };
    let decode = |text: &str| {
        let mut standard: Vec<_> = text
            .chars()
            .map(|it| BCRYPT.find(it).map(|index| STANDARD.as_bytes()[index]))
            .collect::<Option<_>>()?;
        // Some implementations leave stray bits in the last character.
        let length = standard.len() * 6 / 8;
        standard.resize(standard.len().next_multiple_of(4), b'A');
        Some(BASE64_NOPAD.decode(&standard).ok()?.get(..length)?.to_vec())
    };
    let (salt, hash) = both.split_at_checked(22).filter(|_| both.len() == 53)?;
    Some((Scheme::Bcrypt { cost: number(cost)? }, decode(salt)?, decode(hash)?))
}

fn phc_pbkdf2(name: &str, fields: &[&str]) -> Option<Parts> {
    let [list, salt, hash] = *fields else { return None };
    let hash = base64(hash)
        .filter(|hash| parameter(list, "l").is_none_or(|length| length as usize == hash.len()))?;
    Some((pbkdf2(name, number(list).or_else(|| parameter(list, "i"))?)?, base64(salt)?, hash))
}

/// Its salt is text, and its hash is as long as the digest.
fn django_pbkdf2(name: &str, fields: &[&str]) -> Option<Parts> {
    let [iterations, salt, hash] = *fields else { return None };
    let hash = base64(hash).filter(|hash| matches!(hash.len(), 20 | 32 | 64))?;
    Some((pbkdf2(name, number(iterations)?)?, salt.into(), hash))
}

fn scrypt(n: u32, r: u32, p: u32) -> Option<Scheme> {
    (n.is_power_of_two() || n == u32::MAX).then(|| Scheme::Scrypt { log_n: n.ilog2() as u8, r, p })
}

/// Kratos gives N itself as `ln`, where others give its logarithm. No one's N is as low as 32.
fn phc_scrypt(fields: &[&str]) -> Option<Parts> {
    let [list, salt, hash] = *fields else { return None };
    let ln = parameter(list, "ln")?;
    let scheme =
        scrypt(1_u32.checked_shl(ln).unwrap_or(ln), parameter(list, "r")?, parameter(list, "p")?)?;
    Some((scheme, base64(salt)?, base64(hash)?))
}

fn django_scrypt(fields: &[&str]) -> Option<Parts> {
    let [n, salt, r, p, hash] = *fields else { return None };
    Some((scrypt(number(n)?, number(r)?, number(p)?)?, salt.into(), base64(hash)?))
}

/// Its salt is the hex text itself.
fn better_auth(text: &str) -> Option<Parts> {
    let (salt, hash) = text.split_once(':').filter(|(_, hash)| hash.len() == 128)?;
    Some((scrypt(16_384, 16, 1)?, salt.into(), HEXLOWER_PERMISSIVE.decode(hash.as_bytes()).ok()?))
}
