//! Signing in: the steps of a flow, and each attempt at a credential.

pub mod attempt;
pub mod flow;
