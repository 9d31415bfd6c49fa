//! How the requests on one node share work, and outlive their callers.

pub(crate) mod detach;
pub(crate) mod in_use;
pub(crate) mod latest;
