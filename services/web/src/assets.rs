//! Scripts and styles, built into the binary.

use std::sync::LazyLock;

use actix_web::{HttpResponse, get, http::header, web::Path};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../assets/", $name)))),*] };
}

const FILES: [(&str, &str); 10] = files!(
    "app.js",
    "captcha.js",
    "controls.js",
    "passkey.js",
    "solver.js",
    "widgets.js",
    "base.css",
    "console.css",
    "pages.css",
    "icon.svg"
);

/// Part of every path, so that a browser may keep a file for good.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    let digest = FILES.iter().fold(Sha256::new(), |digest, (_, text)| digest.chain_update(text));
    HEXLOWER.encode(&digest.finalize()[..6])
});

pub(crate) fn path(name: &str) -> String {
    format!("/assets/{}/{name}", *VERSION)
}

/// During an upgrade, another version may be asked for. It gets this one, which it must not keep.
#[get("/assets/{version}/{name}")]
pub(crate) async fn serve(path: Path<(String, String)>) -> HttpResponse {
    let Some((name, text)) = FILES.into_iter().find(|(name, _)| *name == path.1) else {
        return HttpResponse::NotFound().finish();
    };
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    let keep = if path.0 == *VERSION { "public, max-age=31536000, immutable" } else { "no-store" };
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((header::CACHE_CONTROL, keep))
        .body(text)
}
