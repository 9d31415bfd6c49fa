//! The pages for users and the console for staff. They are rendered on the server, and call the
//! same commands and queries as the API.

mod assets;
mod browser;
mod console;
mod form;
mod page;
mod page_error;
mod pages;
mod ui;

use actix_web::{HttpResponse, web::ServiceConfig};

use crate::page_error::PageError;

type Answer = Result<HttpResponse, PageError>;

/// They need `Commands`, `Site`, `Proxies` and a `Signer` among the app's data.
pub fn routes(config: &mut ServiceConfig) {
    config.service(assets::serve).configure(pages::routes).configure(console::routes);
}
