//! The document around a page, and the headers that confine it.

use std::collections::BTreeMap;

use actix_web::{
    HttpResponse, HttpResponseBuilder,
    http::header::{self, ContentType},
};
use data_encoding::BASE64;
use gatebook_domain::settings::WebSettings;
use maud::{DOCTYPE, Markup, html};

use crate::assets;

/// Sources beyond this site, by the directive of the content security policy that they go in.
pub(crate) type Sources = Vec<(&'static str, String)>;

const POLICY: [(&str, &str); 9] = [
    ("default-src", "'none'"),
    ("style-src", "'self'"),
    ("img-src", "'self' data:"),
    ("connect-src", "'self'"),
    ("worker-src", "'self'"),
    ("form-action", "'self'"),
    ("base-uri", "'none'"),
    ("frame-ancestors", "'none'"),
    ("object-src", "'none'"),
];

pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) styles: Vec<String>,
    pub(crate) sources: Sources,
    /// It holds one `main`, which is what our script replaces after a post.
    pub(crate) body: Markup,
}

impl Page {
    pub(crate) fn respond(self, mut response: HttpResponseBuilder) -> HttpResponse {
        let nonce = BASE64.encode(&rand::random::<[u8; 18]>());
        let mut policy: BTreeMap<_, _> =
            POLICY.map(|(name, sources)| (name, sources.to_owned())).into();
        for (name, sources) in
            [("script-src", format!("'nonce-{nonce}'"))].into_iter().chain(self.sources)
        {
            policy
                .entry(name)
                .and_modify(|known| *known += &format!(" {sources}"))
                .or_insert(sources);
        }
        let policy: Vec<_> =
            policy.iter().map(|(name, sources)| format!("{name} {sources}")).collect();
        let document = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="color-scheme" content="light dark";
                    meta name="robots" content="noindex";
                    title { (self.title) }
                    link rel="icon" href=(assets::path("icon.svg"));
                    link rel="stylesheet" href=(assets::path("base.css"));
                    @for style in &self.styles { link rel="stylesheet" href=(style); }
                    script type="module" nonce=(nonce) src=(assets::path("app.js")) {}
                }
                body { (self.body) }
            }
        };
        response
            .content_type(ContentType::html())
            .insert_header((header::CONTENT_SECURITY_POLICY, policy.join("; ")))
            // Captcha providers check the origin. The rest of the address may hold a name.
            .insert_header((header::REFERRER_POLICY, "strict-origin"))
            .insert_header((header::X_FRAME_OPTIONS, "DENY"))
            .body(document.into_string())
    }
}

/// A tenant's colour, with whichever of black and white can be read on it.
pub(crate) fn theme(settings: &WebSettings) -> String {
    let [red, green, blue] = settings.rgb().unwrap_or_default();
    let linear = |part: u8| ((f64::from(part) / 255.0 + 0.055) / 1.055).powf(2.4);
    let luminance = 0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue);
    let text = if luminance > 0.179 { "#000" } else { "#fff" };
    format!(":root {{ --brand: #{red:02x}{green:02x}{blue:02x}; --on-brand: {text}; }}\n")
}
