//! Questions about the history, for the audit API and the console alike. The signer is here too,
//! since a proof or an export may have to sign first.

pub mod alerts;
pub mod backtest;
pub mod events;
pub mod export;
mod page;
pub mod proofs;
mod signer;
pub mod stats;
pub mod trends;
pub mod users;

pub use crate::{
    page::PageEnd,
    signer::{SignError, Signer},
};
