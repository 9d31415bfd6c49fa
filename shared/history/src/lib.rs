//! Questions about the history, for the audit API and the console alike.

pub mod alerts;
pub mod backtest;
pub mod events;
pub mod export;
mod page;
pub mod proofs;
pub mod stats;
pub mod trends;
pub mod users;

pub use crate::page::PageEnd;
