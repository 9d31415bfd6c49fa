//! Flows, and all that stands before a credential.

mod address_files;
mod addresses;
pub(crate) mod breaches;
mod captcha;
mod captcha_outages;
mod captcha_passes;
mod captcha_providers;
mod devices;
mod flow_kinds;
mod flow_walks;
mod flows;
mod journey;
mod lockout;
mod risk;
mod single_use;
mod strangers;
mod traffic;
mod written_flows;
