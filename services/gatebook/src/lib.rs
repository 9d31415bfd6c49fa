//! The `gatebook` binary: its command line, and the wiring of its roles into a node.

pub mod cli;
mod logging;
mod node;
mod server;
mod startup_settings;

pub use crate::node::{Node, NodeOptions, NodeRole};
