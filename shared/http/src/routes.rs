//! One list of routes is both served and described, so the two cannot differ. Describing takes megabytes,
//! so it is done once and on demand, and not by each of the server's threads.

use actix_web::{dev::HttpServiceFactory, web};
use utoipa::openapi::OpenApi;
use utoipa_actix_web::OpenApiFactory;

pub enum Routes<'a> {
    Served(&'a mut web::ServiceConfig),
    Described(&'a mut OpenApi),
}

impl Routes<'_> {
    pub fn service(
        &mut self,
        route: impl HttpServiceFactory + OpenApiFactory + 'static,
    ) -> &mut Self {
        match self {
            Self::Served(config) => _ = config.service(route),
            Self::Described(api) => {
                let mut schemas = Vec::new();
                route.schemas(&mut schemas);
                api.components.get_or_insert_default().schemas.extend(schemas);
                api.paths.merge(route.paths());
            }
        }
        self
    }

    /// Adds routes under a prefix.
    pub fn scope(&mut self, prefix: &str, add: impl FnOnce(&mut Routes<'_>)) -> &mut Self {
        match self {
            Self::Served(config) => {
                config.service(web::scope(prefix).configure(|it| add(&mut Routes::Served(it))));
            }
            Self::Described(api) => {
                let mut inner = OpenApi::default();
                add(&mut Routes::Described(&mut inner));
                **api = std::mem::take(*api).nest(prefix, inner);
            }
        }
        self
    }
}
