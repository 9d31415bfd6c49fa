//! Searching the history, and proving it.

mod alerts;
mod backtests;
mod exports;
pub(crate) mod forgery;
mod history;
mod past;
mod projections;
mod proofs;
mod reads;
mod stats;
mod verification;
