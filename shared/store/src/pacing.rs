//! Every wait that trades a little delay for throughput. `docs/performance.md` has what each is worth.
//!
//! The policy:
//!
//! - A request that comes alone never waits.
//! - In a flood, lookups and refusals wait briefly for each other, because a round trip to Postgres
//!   costs more than several of them.
//! - A follower of the log rests between rounds, unless it has a backlog or a query is waiting for it.
//! - While passwords wait for the cores, work that can wait gives way to them. Alerts never do.

use std::time::Duration;

/// In a flood, how long lookups of names and addresses wait to share a query.
pub const LOOKUP_BATCH: Duration = Duration::from_millis(4);
/// In a flood, how long refusals wait to share a commit.
pub const REFUSAL_BATCH: Duration = Duration::from_millis(8);
/// While passwords wait for the cores, how long their attempts wait to share a commit. It is less than
/// the hashes ahead of an attempt take, so no core runs dry.
pub const BUSY_COMMIT_BATCH: Duration = Duration::from_millis(20);

/// The rest of the feed of events between rounds.
pub const FEED_REST: Duration = Duration::from_millis(3);
/// The same in a flood. RabbitMQ syncs its disk once for a batch, so large batches leave the cores to sign-ins.
pub const FEED_REST_IN_FLOOD: Duration = Duration::from_millis(80);
/// The rest of the alert rules, the feed of alerts and the mailer.
pub const NOTICE_REST: Duration = Duration::from_millis(150);
/// The projector's rest. A query on this node cuts it short.
pub const PROJECTOR_REST: Duration = Duration::from_millis(400);
/// The rest of the feed of events and of the projector while passwords wait for the cores.
pub const BUSY_REST: Duration = Duration::from_secs(1);
