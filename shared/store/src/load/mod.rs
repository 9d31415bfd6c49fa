//! Reading: streams by name or id, events by position, and state as it once was.

pub(crate) mod disclosure;
pub(crate) mod lookups;
pub(crate) mod past;
pub(crate) mod prompt;
pub(crate) mod read;
pub(crate) mod replica;
pub(crate) mod stream;
pub(crate) mod stream_rows;
