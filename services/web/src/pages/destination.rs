//! Where a user goes once they are signed in.

use gatebook_commands::{Call, sign_in::handover};
use gatebook_domain::{Refusal, Secret};
use url::Url;

use super::PageContext;
use crate::{Answer, PageError, browser::Browser};

const PARAMETERS: [&str; 3] = ["return_to", "code_challenge", "next"];
const MAX_STATE_BYTES: usize = 1024;

pub(super) struct Destination {
    pub(super) place: Place,
    /// The parameters that name it, to be carried from page to page.
    pub(super) query: String,
}

pub(super) enum Place {
    Account,
    Application {
        url: Url,
        challenge: Option<String>,
    },
    /// With the path of one of its pages.
    Console(String),
}

impl Destination {
    pub(super) fn of(browser: &Browser, call: &Call) -> Result<Self, PageError> {
        let query = &browser.query;
        let place = match (query.text("return_to"), query.text("next")) {
            // Whoever sets that tenant's return addresses could otherwise collect their colleagues' sessions.
            (Some(_), _) if *call.log().tenant() == browser.site.staff_tenant => {
                return Err(
                    Refusal::invalid("return_to", "cannot be used with the staff tenant").into()
                );
            }
            (Some(asked), _) => {
                let unlisted = Refusal::invalid(
                    "return_to",
                    "is not one of this tenant's return addresses, so you will not be sent there",
                );
                let mut url = call.settings().web.return_url(asked).ok_or(unlisted)?;
                match query.raw("state") {
                    Some(state) if state.len() > MAX_STATE_BYTES => {
                        return Err(
                            Refusal::invalid("state", "must be at most 1024 bytes long").into()
                        );
                    }
                    Some(state) => drop(url.query_pairs_mut().append_pair("state", state)),
                    None => {}
                }
                let challenge = query.text("code_challenge").map(str::to_owned);
                if challenge.as_ref().is_some_and(|it| it.len() != 43) {
                    return Err(Refusal::invalid(
                        "code_challenge",
                        "must be a SHA-256 in base64url, without padding",
                    )
                    .into());
                }
                Place::Application { url, challenge }
            }
            (None, Some(path))
                if is_console(path) && *call.log().tenant() == browser.site.staff_tenant =>
            {
                Place::Console(path.to_owned())
            }
            (None, Some(_)) => {
                return Err(Refusal::invalid("next", "must be a page of the console").into());
            }
            (None, None) => Place::Account,
        };
        Ok(Self {
            place,
            query: query.encode(&PARAMETERS, query.raw("state").map(|it| ("state", it)).as_slice()),
        })
    }

    /// Browsers apply `form-action` to the redirect that follows a post.
    pub(super) fn source(&self) -> Option<(&'static str, String)> {
        let Place::Application { url, .. } = &self.place else { return None };
        Some(("form-action", url.origin().ascii_serialization()))
    }
}

fn is_console(path: &str) -> bool {
    let page = path.split('?').next().unwrap_or_default();
    page.starts_with("/console")
        && path.bytes().all(|c| c.is_ascii_graphic())
        && page.bytes().all(|c| c.is_ascii_alphanumeric() || b"/-_".contains(&c))
}

impl PageContext {
    pub(super) async fn go_on(&self, session: Secret) -> Answer {
        Ok(self.browser.redirect(&match &self.destination.place {
            Place::Account => self.link("account"),
            Place::Console(path) => path.clone(),
            Place::Application { url, challenge } => {
                let mut url = url.clone();
                let code = handover::offer_session(&self.call, session, challenge.clone()).await?;
                url.query_pairs_mut().append_pair("code", code.expose());
                url.into()
            }
        }))
    }
}
