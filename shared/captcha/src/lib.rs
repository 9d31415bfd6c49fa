//! Captcha providers. The built-in one is checked here; each of the others is a [`Protocol`].
//!
//! Only a provider that is down can lead to `fail_open` or `fallback`, so that verdict is narrow:
//! no connection, no answer in time, a 5xx, a 2xx without a verdict, or the provider's own code for
//! an internal error. Whatever a caller could bring about is a refusal.

pub mod altcha;
mod client;
mod providers;
mod question;
mod verdict;

use gatebook_domain::settings::ProviderType;
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use url::Url;

use crate::question::Token;
pub use crate::{
    client::{Busy, Providers},
    question::Question,
    verdict::Verdict,
};

/// How to ask one kind of provider about a token, and how to understand its reply.
trait Protocol: Sync {
    /// Where to ask, unless `verify_url` says otherwise.
    fn url(&self, question: &Question<'_>) -> String;

    /// The names of a token's values, if it has several.
    fn token_fields(&self) -> &'static [&'static str] {
        &[]
    }

    /// Why a token is not worth a call.
    fn screen(&self, _: &Question<'_>, _: &Token) -> Verdict {
        Ok(())
    }

    fn request(
        &self,
        http: &Client,
        url: Url,
        question: &Question<'_>,
        token: &Token,
    ) -> RequestBuilder;

    /// The score in a reply, where 1 is human, if this provider can assess risk.
    fn human_score(&self, _: &Value) -> Option<f64> {
        None
    }

    /// None if the reply holds no verdict. Its status then decides.
    fn read(&self, reply: &Value, question: &Question<'_>) -> Option<Verdict>;
}

fn protocol(kind: ProviderType) -> Option<&'static dyn Protocol> {
    use providers::*;
    Some(match kind {
        ProviderType::Altcha => return None,
        ProviderType::Cloudflare => &turnstile::Turnstile,
        ProviderType::Hcaptcha => &hcaptcha::Hcaptcha,
        ProviderType::RecaptchaV2 | ProviderType::RecaptchaV3 => &recaptcha::Recaptcha,
        ProviderType::RecaptchaEnterprise => &recaptcha_enterprise::RecaptchaEnterprise,
        ProviderType::GeetestV3 => &geetest_v3::GeetestV3,
        ProviderType::GeetestV4 => &geetest_v4::GeetestV4,
        ProviderType::Arkose => &arkose::Arkose,
        ProviderType::Tencent => &tencent::Tencent,
    })
}
