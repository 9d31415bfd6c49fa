//! What a tenant's pages look like, and which applications may use them.

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::section;
use crate::input::{Fault, free_text};

const MAX_LOGO_BYTES: usize = 32 * 1024;
const MAX_ENTRIES: usize = 100;
const IMAGE_TYPES: [&str; 4] = ["png", "jpeg", "webp", "svg+xml"];

section! {
    WebSettings {
        /// What the pages call the service. The tenant's name, if left out.
        name: Option<String> = None => never,
        /// An image as a base64 `data:` URL of up to 32 KiB, so that the pages fetch nothing from outside.
        logo: Option<String> = None => never,
        /// Of buttons, as `#rrggbb`.
        colour: String = "#2457c5".to_owned() => never,
        /// Where the pages may send a user back to. An address must match one exactly.
        return_urls: Vec<String> = Vec::new() => when_extended,
        /// The origins whose scripts may call the API, such as `https://app.example.com`.
        origins: Vec<String> = Vec::new() => when_extended,
    }
}

impl WebSettings {
    pub fn rgb(&self) -> Option<[u8; 3]> {
        let digits = self
            .colour
            .strip_prefix('#')
            .filter(|it| it.len() == 6 && it.bytes().all(|c| c.is_ascii_hexdigit()))?;
        let [_, red, green, blue] = u32::from_str_radix(digits, 16).ok()?.to_be_bytes();
        Some([red, green, blue])
    }

    pub fn return_url(&self, asked: &str) -> Option<Url> {
        let asked = Url::parse(asked).ok()?;
        self.return_urls.iter().filter_map(|it| safe_url(it)).find(|listed| *listed == asked)
    }

    pub fn allows_origin(&self, origin: &str) -> bool {
        self.origins
            .iter()
            .filter_map(|it| safe_url(it))
            .any(|it| it.origin().ascii_serialization() == origin)
    }

    pub(super) fn faults(&self) -> Vec<Fault> {
        let all = |urls: &[String], holds: fn(Url) -> bool| {
            urls.len() <= MAX_ENTRIES && urls.iter().all(|it| safe_url(it).is_some_and(holds))
        };
        let checks = [
            (
                "web.name",
                self.name.as_ref().is_none_or(|name| !name.contains(char::is_control)),
                "must be one line, since it goes into the headers of mail",
            ),
            (
                "web.logo",
                self.logo.as_deref().is_none_or(is_logo),
                "must be a base64 `data:` URL of a PNG, JPEG, WebP or SVG image, of up to 32 KiB",
            ),
            ("web.colour", self.rgb().is_some(), "must be a colour such as #2457c5"),
            (
                "web.return_urls",
                all(&self.return_urls, |_| true),
                "must be up to 100 URLs, each https or on loopback, with no user, wildcard or fragment",
            ),
            (
                "web.origins",
                all(&self.origins, |url| url.path() == "/" && url.query().is_none()),
                "must be up to 100 origins, each https or on loopback, with no path or wildcard",
            ),
        ];
        let failed = checks
            .into_iter()
            .filter(|(_, holds, _)| !holds)
            .map(|(path, _, rule)| Fault::new(path, rule));
        failed
            .chain(self.name.as_deref().and_then(|name| free_text("web.name", name, 64).err()))
            .collect()
    }
}

/// Its origin can go into a content security policy as it is.
fn safe_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok().filter(|_| text.len() <= 2000)?;
    let host = url
        .host_str()
        .filter(|host| host.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:[]".contains(c)))?;
    let is_private = url.scheme() == "https"
        || url.scheme() == "http" && matches!(host, "localhost" | "127.0.0.1" | "[::1]");
    let is_plain = url.username().is_empty()
        && url.password().is_none()
        && url.fragment().is_none()
        && !text.contains('*');
    (is_private && is_plain).then_some(url)
}

fn is_logo(text: &str) -> bool {
    let parts = text.strip_prefix("data:image/").and_then(|rest| rest.split_once(";base64,"));
    text.len() <= MAX_LOGO_BYTES
        && parts.is_some_and(|(kind, data)| {
            IMAGE_TYPES.contains(&kind) && data_encoding::BASE64.decode(data.as_bytes()).is_ok()
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_return_address_must_be_exactly_a_listed_one() {
        let settings = WebSettings {
            return_urls: vec!["https://app.example.com/back".to_owned()],
            ..WebSettings::default()
        };
        assert!(settings.return_url("HTTPS://App.Example.com:443/back").is_some());
        for other in [
            "https://app.example.com/back/../other",
            "https://app.example.com/back?next=x",
            "https://app.example.com/back#x",
            "https://app.example.com.evil.example/back",
            "https://app.example.com@evil.example/back",
            "http://app.example.com/back",
            "//app.example.com/back",
        ] {
            assert_eq!(settings.return_url(other), None, "{other}");
        }
    }
}
