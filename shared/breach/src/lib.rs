//! Have I Been Pwned's passwords. Only the first five digits of a password's SHA-1 leave the machine.

mod copy;

use std::path::PathBuf;

use data_encoding::HEXUPPER;
use gatebook_domain::{
    account::password::{Breach, Password},
    settings::BreachCheckSettings,
};
use sha1::{Digest, Sha1};

const MAX_RANGE_BYTES: usize = 1024 * 1024;
const MALFORMED: &str = "malformed";

pub async fn check(password: &Password, settings: &BreachCheckSettings) -> Breach {
    let hash = HEXUPPER.encode(&Sha1::digest(password.expose()));
    let found = match settings.file.as_ref().map(PathBuf::from) {
        Some(path) => tokio::task::spawn_blocking(move || copy::holds(&path, &hash))
            .await
            .unwrap_or(Err("unreadable")),
        None => fetch_range(&settings.url, &hash[..5])
            .await
            .and_then(|rows| range_holds(&rows, &hash[5..])),
    };
    match found {
        Ok(true) => Breach::Found,
        Ok(false) => Breach::NotFound,
        Err(detail) => Breach::Skipped(detail.to_owned()),
    }
}

async fn fetch_range(base: &str, prefix: &str) -> Result<Vec<u8>, &'static str> {
    let mut url = url::Url::parse(base).map_err(|_| "bad_url")?;
    let path =
        format!("{}/range/{prefix}", url.path().trim_end_matches('/').trim_end_matches("/range"));
    url.set_path(&path);
    let client = gatebook_outbound::client_for(&url).ok_or("no_root_certificates")?;
    let mut response =
        client.get(url).header("add-padding", "true").send().await.map_err(|_| "no_answer")?;
    if !response.status().is_success() {
        return Err("http_error");
    }
    let mut rows = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|_| "no_answer")? {
        rows.extend_from_slice(&chunk);
        if rows.len() > MAX_RANGE_BYTES {
            return Err(MALFORMED);
        }
    }
    Ok(rows)
}

/// Padding rows have a count of 0, and come in no order. No range is empty.
fn range_holds(rows: &[u8], suffix: &str) -> Result<bool, &'static str> {
    let text = String::from_utf8_lossy(rows);
    let mut rows = text
        .lines()
        .filter(|line| !line.trim_start_matches('\u{feff}').trim().is_empty())
        .peekable();
    rows.peek().ok_or(MALFORMED)?;
    rows.try_fold(false, |found, line| {
        let (digits, count) = row(line, suffix.len())?;
        Ok(found || count > 0 && digits.eq_ignore_ascii_case(suffix))
    })
}

fn row(line: &str, length: usize) -> Result<(&str, u64), &'static str> {
    let (digits, count) =
        line.trim_start_matches('\u{feff}').trim().split_once(':').ok_or(MALFORMED)?;
    let is_hash = digits.len() == length && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    count.parse().ok().filter(|_| is_hash).map(|count| (digits, count)).ok_or(MALFORMED)
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_empty_answer_does_not_clear_a_password() {
        assert_eq!(super::range_holds(b"\r\n", "AB"), Err(super::MALFORMED));
        assert_eq!(super::range_holds(b"AB:0\r\nCD:3", "AB"), Ok(false));
    }
}
