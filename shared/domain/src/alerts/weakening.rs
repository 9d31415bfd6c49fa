//! The summaries of `protection_weakened`.

use crate::{Network, settings::Settings};

/// The summary, if anything was relaxed. A new tenant has nothing to relax but demo login.
pub(super) fn of_settings(
    before: &Settings,
    after: &Settings,
    is_creation: bool,
) -> Option<String> {
    let weakenings = before.weakenings(after).into_iter();
    let found = weakenings.filter(|it| !is_creation || it.path == "demo_login");
    let found: Vec<_> = found.map(|it| it.description).collect();
    (!found.is_empty()).then(|| format!("Protection was relaxed: {}.", found.join(", ")))
}

/// An office or a monitor is routine. A range as wide as a provider's is not.
pub(super) fn of_allowing(network: Network) -> Option<String> {
    let (length, most) = (network.range().prefix_len(), network.range().max_prefix_len());
    (length <= if most == 32 { 16 } else { 40 })
        .then(|| format!("Protection was relaxed: a /{length} range is on the allow list."))
}
