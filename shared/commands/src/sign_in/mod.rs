//! Signing in. A `flow` takes a request through `screening`, and each credential through the `gate`.

pub mod captcha;
pub mod demo;
pub mod flow;
pub(crate) mod gate;
pub mod guests;
pub mod handover;
pub(crate) mod lookup;
pub(crate) mod mailed_codes;
pub mod screening;
pub(crate) mod verifiers;
