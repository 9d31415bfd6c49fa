//! Captcha providers.

pub mod altcha;
