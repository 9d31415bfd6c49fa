//! The place of a captcha's widget, and the hosts that each provider's needs. `widgets.js` runs them.

use gatebook_domain::{
    screening::captcha::CaptchaDemand,
    settings::{ProviderType, Settings},
};
use maud::{Markup, html};
use serde_json::json;

const SCRIPT: &str = "script-src";
const FRAME: &str = "frame-src";
const STYLE: &str = "style-src";
const CONNECT: &str = "connect-src";
const IMAGE: &str = "img-src";

/// `field` is the name that its token is posted under.
pub(super) fn widget(field: &str, demand: Option<&CaptchaDemand>, settings: &Settings) -> Markup {
    let described = demand.map(|demand| {
        let company = settings.captcha.provider(&demand.alias).and_then(|it| it.company.as_deref());
        json!({"field": field, "company": company, "demand": demand}).to_string()
    });
    html! { @if let Some(described) = described {
        div.captcha data-captcha=(described) { div {} p.hint role="status" {} }
        noscript { p.notice.bad { "This check needs JavaScript." } }
    } }
}

/// For every provider of the tenant, since a page can be told to show another without being loaded again.
pub(super) fn sources(settings: &Settings) -> impl Iterator<Item = (&'static str, String)> {
    let providers = settings.captcha.providers.iter().filter(|_| settings.captcha.enabled);
    let providers = providers.chain(
        settings.risk_assessment.providers.iter().filter(|_| settings.risk_assessment.enabled),
    );
    let hosts = providers.flat_map(|provider| hosts(provider.kind));
    hosts.flat_map(|(directives, hosts)| {
        directives.iter().map(|directive| (*directive, (*hosts).to_owned()))
    })
}

fn hosts(kind: ProviderType) -> &'static [(&'static [&'static str], &'static str)] {
    use ProviderType::*;
    const OWN_STYLES: (&[&str], &str) = (&[STYLE], "'unsafe-inline'");
    match kind {
        Altcha => &[],
        Cloudflare => &[(&[SCRIPT, FRAME], "https://challenges.cloudflare.com")],
        Hcaptcha => {
            &[(&[SCRIPT, FRAME, STYLE, CONNECT], "https://hcaptcha.com https://*.hcaptcha.com")]
        }
        RecaptchaV2 | RecaptchaV3 | RecaptchaEnterprise => &[
            (&[SCRIPT, FRAME, CONNECT], "https://www.google.com/recaptcha/"),
            (&[SCRIPT], "https://www.gstatic.com/recaptcha/"),
            (&[FRAME], "https://recaptcha.google.com/recaptcha/"),
        ],
        GeetestV3 | GeetestV4 => &[
            (
                &[SCRIPT, STYLE, CONNECT, IMAGE],
                "https://*.geetest.com https://*.geevisit.com https://gcaptcha4.gsensebot.com https://dn-staticdown.qbox.me",
            ),
            OWN_STYLES,
        ],
        Arkose => &[
            (&[SCRIPT, FRAME, CONNECT], "https://*.arkoselabs.com https://*.funcaptcha.com"),
            OWN_STYLES,
        ],
        Tencent => &[
            (
                &[SCRIPT, FRAME, STYLE, CONNECT, IMAGE],
                "https://turing.captcha.qcloud.com https://*.captcha.gtimg.com",
            ),
            OWN_STYLES,
        ],
    }
}
