//! `profile: strict`: the safe settings that cannot be the defaults, since they would break programs.

use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Document, Settings};
use crate::{
    sign_in::flow::{FlowKind, Plan},
    vocabulary::vocabulary,
};

vocabulary! {
    Profile {
        Compatible = "compatible",
        Strict = "strict",
    }
}

/// One place where a tenant is weaker than `strict` would make it.
#[derive(Debug, Serialize, ToSchema)]
pub struct Shortfall {
    pub path: String,
    pub description: String,
}

impl Profile {
    /// What lies under every layer.
    pub(super) fn defaults(self) -> Document {
        let values = match self {
            Self::Compatible => json!({}),
            Self::Strict => json!({
                "registration": {"verify_email": true},
                "signup_login": {"enabled": false},
                "session": {"rotate_tokens": true},
            }),
        };
        Document(values.as_object().cloned().unwrap_or_default())
    }
}

impl Settings {
    pub fn short_of_strict(&self) -> Vec<Shortfall> {
        let own = serde_json::to_value(self)
            .and_then(serde_json::from_value::<Document>)
            .unwrap_or_default();
        let defaults = Profile::Strict.defaults();
        let mut as_strict = own.clone();
        as_strict.merge(&defaults);
        let weakenings = as_strict.read::<Self>().0.map(|strict| strict.weakenings(self));
        let values = weakenings.into_iter().flatten().filter_map(|it| {
            let description =
                format!("It is {}, and strict has {}.", own.at(&it.path)?, defaults.at(&it.path)?);
            Some(Shortfall { path: it.path, description })
        });
        let kinds =
            [FlowKind::Signup, FlowKind::AccountRecovery, FlowKind::Reauth, FlowKind::Promote];
        let lax = kinds.into_iter().filter(|kind| Plan::skips_a_second_factor(self, *kind));
        let flows = lax.map(|kind| Shortfall {
            path: format!("authentication_flow.{}_flows", kind.as_str()),
            description: "A flow gives a session without a second factor that the login asks for."
                .to_owned(),
        });
        values.chain(flows).collect()
    }
}
