//! Where each product's JSON keeps a user's fields. Auth0's and ours are all at the top.

use gatebook_credentials::password::foreign::{ForeignHash, Input, Scheme};
use serde_json::{Map, Value};

use crate::{
    fields::{self, Field, Fields},
    hashes,
};

type Object = Map<String, Value>;

const NESTED: [&str; 12] = [
    "model",
    "fields",
    "credentials",
    "serviceAccountClientId",
    "traits",
    "state",
    "verifiable_addresses",
    "accounts",
    "account",
    "multifactor",
    "mfa_factors",
    "requiredActions",
];

pub(crate) fn is_wanted(key: &str) -> bool {
    NESTED.contains(&key) || Field::named(key).is_some()
}

pub(crate) fn has_name(user: &Object) -> bool {
    user.keys().any(|key| matches!(Field::named(key), Some(Field::Email | Field::Username)))
}

/// None for a record that is no user.
pub(crate) fn fields(user: &Object) -> Result<Option<Fields>, String> {
    let (mut fields, part) = (Fields::default(), |name| user.get(name).unwrap_or(&Value::Null));
    match (part("model"), part("fields")) {
        _ if part("serviceAccountClientId").is_string() => return Ok(None),
        (Value::String(_), Value::Object(django)) if django.contains_key("password") => {
            set_all(&mut fields, django)?
        }
        (Value::String(_), Value::Object(_)) => return Ok(None),
        _ => set_all(&mut fields, user)?,
    }
    for credential in items(part("credentials")) {
        keycloak(&mut fields, credential)?;
    }
    if let Value::Object(traits) = part("traits") {
        // Users write their own traits, so only names are taken from there.
        for (field, name) in [(Field::Email, "email"), (Field::Username, "username")] {
            traits.get(name).map_or(Ok(()), |value| set(&mut fields, field, value))?;
        }
        let address = items(part("verifiable_addresses")).find(|it| {
            traits
                .get("email")
                .is_some_and(|email| text(email).eq_ignore_ascii_case(text(&it["value"])))
        });
        address.map_or(Ok(()), |it| set(&mut fields, Field::EmailVerified, &it["verified"]))?;
        fields.disabled |= part("state") == "inactive";
        kratos(&mut fields, part("credentials"))?;
    }
    let mut accounts = items(part("accounts")).chain(items(part("account")));
    if let Some(better_auth) = accounts.find(|it| it["providerId"] == "credential") {
        set(&mut fields, Field::PasswordHash, &better_auth["password"])?;
    }
    fields.has_second_factor |=
        items(part("multifactor")).chain(items(part("mfa_factors"))).next().is_some();
    fields.has_temporary_password =
        items(part("requiredActions")).any(|it| it == "UPDATE_PASSWORD");
    Ok(Some(fields))
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn set_all(fields: &mut Fields, object: &Object) -> Result<(), String> {
    fields.ignored.extend(object.keys().filter(|key| !is_wanted(key)).cloned());
    object.iter().try_for_each(|(key, value)| {
        Field::named(key).map_or(Ok(()), |field| set(fields, field, value))
    })
}

fn set(fields: &mut Fields, field: Field, value: &Value) -> Result<(), String> {
    match value {
        Value::Null => Ok(()),
        Value::String(text) => fields.set(field, text),
        Value::Bool(_) | Value::Number(_) => fields.set(field, &value.to_string()),
        Value::Array(_) | Value::Object(_) => Err(field.fault("must be a single value")),
    }
}

fn kratos(fields: &mut Fields, credentials: &Value) -> Result<(), String> {
    set(fields, Field::PasswordHash, &credentials["password"]["config"]["hashed_password"])?;
    let seed = fields::seed(text(&credentials["totp"]["config"]["totp_url"]))
        .ok()
        .filter(|seed| !seed.is_empty());
    fields.totp_seed = fields.totp_seed.take().or(seed);
    // Kratos lists an empty `webauthn` credential for users who have no key.
    let has_key = items(&credentials["webauthn"]["config"]["credentials"]).next().is_some();
    fields.has_second_factor |=
        has_key || credentials["totp"].is_object() || credentials["lookup_secret"].is_object();
    Ok(())
}

fn keycloak(fields: &mut Fields, credential: &Value) -> Result<(), String> {
    let inner = |name| serde_json::from_str(text(&credential[name])).unwrap_or(Value::Null);
    let (secret, data) = (inner("secretData"), inner("credentialData"));
    match text(&credential["type"]) {
        "password" if secret.is_null() => {
            return Err("the password's secretData is missing; Keycloak's admin API leaves it out, so use `kc.sh export`".to_owned());
        }
        "password" => {
            fields.hash = Some(
                keycloak_hash(&secret, &data)
                    .map_err(|rule| format!("the password hash {rule}"))?,
            )
        }
        "otp" => {
            let is_usual = data["subType"] == "totp"
                && data["algorithm"] == "HmacSHA1"
                && data["digits"] == 6
                && data["period"] == 30;
            let seed = match text(&secret["value"]) {
                value if data["secretEncoding"] == "BASE32" => fields::seed(value).ok(),
                value => Some(value.into()),
            };
            fields.totp_seed = fields.totp_seed.take().or(seed.filter(|_| is_usual));
            fields.has_second_factor = true;
        }
        "webauthn" => fields.has_second_factor = true,
        _ => {}
    }
    Ok(())
}

fn keycloak_hash(secret: &Value, data: &Value) -> Result<ForeignHash, &'static str> {
    let more = |name: &str| text(&data["additionalParameters"][name][0]);
    let parts = || {
        let iterations = hashes::number(&data["hashIterations"].to_string())?;
        let scheme = match text(&data["algorithm"]) {
            "argon2" => Scheme::Argon2 {
                variant: hashes::argon2_variant(more("type"))?,
                version: if more("version") == "1.0" { 16 } else { 19 },
                kibibytes: hashes::number(more("memory"))?,
                passes: iterations,
                lanes: hashes::number(more("parallelism"))?,
            },
            name => hashes::pbkdf2(name, iterations)?,
        };
        Some((
            scheme,
            hashes::base64(text(&secret["salt"]))?,
            hashes::base64(text(&secret["value"]))?,
        ))
    };
    let (scheme, salt, hash) = parts().ok_or("is damaged, or is neither Argon2 nor PBKDF2")?;
    ForeignHash::new(scheme, Input::AsTyped, salt, hash)
}
