//! Events and alerts on their way out.

mod forwarding;
mod publishing;
