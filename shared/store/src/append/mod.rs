//! Writing: what a command wants to write, the bytes of an event, and the group commit.

pub(crate) mod change;
pub(crate) mod leaf;
pub(crate) mod writer;
