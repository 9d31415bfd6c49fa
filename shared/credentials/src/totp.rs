//! RFC 6238 with the only parameters that every authenticator app honours: SHA-1, 6 digits, 30 s.

use data_encoding::BASE32_NOPAD;
use gatebook_domain::{Secret, Time, account::factors::Code};
use qrcode::{QrCode, render::svg};
use totp_rs::Builder;

use crate::random_bytes;

/// What an authenticator app needs.
pub struct Provisioning {
    /// In base32, for typing in.
    pub secret: Secret,
    pub uri: Secret,
    pub qr_svg: Secret,
}

#[derive(Debug, thiserror::Error)]
#[error("the authenticator's address could not be written")]
pub struct ProvisioningError;

/// In base32.
pub fn new_secret() -> Secret {
    BASE32_NOPAD.encode(&random_bytes::<20>()).into()
}

pub fn describe(
    secret: &Secret,
    issuer: &str,
    account: &str,
) -> Result<Provisioning, ProvisioningError> {
    let seed = BASE32_NOPAD.decode(secret.expose().as_bytes()).map_err(|_| ProvisioningError)?;
    let builder = Builder::new().with_secret(seed).with_issuer(Some(issuer));
    let totp = builder.with_account_name(account.replace(':', "_")).build();
    let uri = totp.ok().and_then(|totp| totp.to_url().ok()).ok_or(ProvisioningError)?;
    let qr = QrCode::new(&uri).map_err(|_| ProvisioningError)?;
    let svg = qr.render::<svg::Color<'_>>().min_dimensions(200, 200).build();
    // Without the XML declaration, the image can also be placed inside a page.
    let svg = svg.find("<svg").map_or(svg.as_str(), |start| &svg[start..]);
    Ok(Provisioning { secret: secret.clone(), uri: uri.into(), qr_svg: svg.into() })
}

/// The step that a code belongs to: this one or a neighbour. The caller must refuse used steps.
pub fn matching_step(secret: &Secret, code: &Code, now: Time) -> Option<u64> {
    let seed = BASE32_NOPAD.decode(secret.expose().as_bytes()).ok()?;
    // An imported secret can be shorter than the RFC asks.
    let totp = Builder::new().with_secret(seed).with_skew(1).build_noncompliant();
    let six_digits = code.expose().len() == 6 && code.expose().bytes().all(|c| c.is_ascii_digit());
    totp.check(six_digits.then_some(code.expose())?, now.unix().try_into().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(code: &str, unix: i64) -> Option<u64> {
        let now = chrono::DateTime::from_timestamp(unix, 0).unwrap().into();
        let secret = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ".into();
        matching_step(&secret, &Code::typed(&code.into()).unwrap(), now)
    }

    #[test]
    fn the_vectors_of_rfc_6238_match() {
        assert_eq!(step("287082", 59), Some(1));
        assert_eq!(step("081804", 1_111_111_109), Some(37_037_036));
        assert_eq!(step("005924", 1_234_567_890), Some(41_152_263));
    }

    #[test]
    fn one_step_of_skew_is_allowed_either_way() {
        let steps = [60, 90, 120, 150, 180].map(|unix| step("338314", unix));
        assert_eq!(steps, [None, Some(4), Some(4), Some(4), None]);
    }

    #[test]
    fn a_code_must_be_exactly_six_digits() {
        for code in ["5924", "+05924", "0005924"] {
            assert_eq!(step(code, 1_234_567_890), None, "{code}");
        }
    }

    #[test]
    fn the_uri_names_the_issuer_twice_and_escapes_spaces() {
        let made = describe(&new_secret(), "Acme & Co", "ada+x@example.com").unwrap();
        let label = "otpauth://totp/Acme%20%26%20Co:ada%2Bx%40example.com?";
        let uri = made.uri.expose();
        assert!(uri.starts_with(label) && uri.contains("issuer=Acme%20%26%20Co"), "{uri}");
        assert!(uri.contains(&format!("secret={}", made.secret.expose())));
        assert!(made.qr_svg.expose().starts_with("<svg"));
    }

    #[test]
    fn the_longest_issuer_and_name_still_fit_a_qr_code() {
        assert!(describe(&new_secret(), &"🔑".repeat(16), &"é".repeat(127)).is_ok());
    }
}
