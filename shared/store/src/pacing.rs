//! Every wait that trades a little delay for throughput. `docs/performance.md` has what each is worth.
//!
//! The policy:
//!
//! - A request waits for no other. A query or a commit carries whatever arrived during the one before.
//! - A follower of the log rests between rounds, unless it has a backlog or a query is waiting for it.
//! - While passwords wait for the cores, work that can wait gives way to them. Alerts never do.

use std::time::Duration;

/// While passwords wait for the cores, how long their attempts wait to share a commit. It is less than
/// the hashes ahead of an attempt take, so no core runs dry.
pub const BUSY_COMMIT_BATCH: Duration = Duration::from_millis(20);

/// The rest of the feed of events between rounds.
pub const FEED_REST: Duration = Duration::from_millis(3);
/// The rest of the alert rules, the feed of alerts and the mailer.
pub const NOTICE_REST: Duration = Duration::from_millis(150);
/// The projector's rest. A query on this node cuts it short.
pub const PROJECTOR_REST: Duration = Duration::from_millis(400);
/// The rest of the feed of events and of the projector while passwords wait for the cores.
pub const BUSY_REST: Duration = Duration::from_secs(1);
