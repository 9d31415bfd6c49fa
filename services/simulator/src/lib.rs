//! Simulated traffic against a tenant's real API, as a backend would send it.
//!
//! The seed fixes what everyone does. Addresses come from ranges that are set aside for
//! documentation and testing, and no request waits, so days of traffic arrive within a minute.

mod client;
mod guessing;
mod ordinary;

pub use crate::{
    client::Backend,
    guessing::{Guessing, GuessingReport},
    ordinary::{OrdinaryReport, Population},
};

/// How many simulated clients act at the same moment.
const AT_ONCE: usize = 8;
