//! The fields of a form or of a query. One that was left blank counts as not given.

use std::str::FromStr;

use gatebook_domain::{Refusal, Secret};
use gatebook_http::Problem;
use serde::de::DeserializeOwned;
use url::form_urlencoded;

#[derive(Default)]
pub(crate) struct Form(Vec<(String, Secret)>);

impl Form {
    pub(crate) fn parse(bytes: &[u8]) -> Self {
        Self(
            form_urlencoded::parse(bytes)
                .map(|(name, value)| (name.into_owned(), Secret::from(value)))
                .collect(),
        )
    }

    /// Exactly as it was typed.
    pub(crate) fn secret(&self, name: &str) -> Option<Secret> {
        self.raw(name).filter(|value| !value.is_empty()).map(Secret::from)
    }

    /// Given also if it is blank.
    pub(crate) fn raw(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value.expose())
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.raw(name).map(str::trim).filter(|value| !value.is_empty())
    }

    pub(crate) fn value<T: FromStr<Err = &'static str>>(
        &self,
        name: &str,
    ) -> Result<Option<T>, Refusal> {
        self.text(name)
            .map(|text| text.parse().map_err(|rule| Refusal::invalid(name, rule)))
            .transpose()
    }

    pub(crate) fn required<T: FromStr<Err = &'static str>>(
        &self,
        name: &str,
    ) -> Result<T, Refusal> {
        self.value(name)?.ok_or_else(|| Refusal::invalid(name, "is required"))
    }

    pub(crate) fn id(&self) -> Result<uuid::Uuid, Refusal> {
        self.text("id")
            .and_then(|id| id.parse().ok())
            .ok_or_else(|| Refusal::invalid("id", "must be a UUID"))
    }

    /// Some of the fields, and further ones, as a query string.
    pub(crate) fn encode(&self, names: &[&str], more: &[(&str, &str)]) -> String {
        query(
            names
                .iter()
                .filter_map(|name| Some((*name, self.text(name)?)))
                .chain(more.iter().copied()),
        )
    }

    /// The same, read as the API would read it.
    pub(crate) fn read<T: DeserializeOwned>(
        &self,
        names: &[&str],
        more: &[(&str, &str)],
    ) -> Result<T, Problem> {
        gatebook_http::input::query(&self.encode(names, more))
    }
}

pub(crate) fn query<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

pub(crate) fn with_query(path: &str, query: &str) -> String {
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}
