//! The command line.

mod dev;
mod environment;
mod forward;
mod import;
mod init;
mod integrity;
mod maintain;
mod progress;
mod ready;
mod replay;
mod restore;
mod serve;
mod signals;
mod tail;
mod verify;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{Parser, Subcommand};

/// An authentication service whose audit log is its only source of truth
#[derive(Parser)]
#[command(name = "gatebook", version, after_help = environment::HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run everything on this machine, with a private Postgres and RabbitMQ
    Dev(dev::Arguments),
    /// Run a production node
    #[command(after_help = environment::HELP)]
    Serve(serve::Arguments),
    /// Set up the database and print the first operator key
    Init(init::Arguments),
    /// Bring the database's schema up to date
    Migrate {
        /// Also give this Postgres role what a node needs, which leaves out changing events
        #[arg(long, value_name = "ROLE")]
        grant: Option<String>,
        /// Finish an upgrade now. Any node of the earlier release can then record nothing more
        #[arg(long)]
        finish: bool,
    },
    /// Work with a settings file
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Work with users
    #[command(subcommand)]
    Users(UsersCommand),
    /// Work with the read models
    #[command(subcommand)]
    Projections(ProjectionsCommand),
    /// Work with the log
    #[command(subcommand)]
    Events(EventsCommand),
    /// Work with what goes to RabbitMQ
    #[command(subcommand)]
    Feed(FeedCommand),
    /// Work with alerts
    #[command(subcommand)]
    Alerts(AlertsCommand),
    /// Work with exports
    #[command(subcommand)]
    Audit(AuditCommand),
    /// Work with a database that was restored from a backup
    #[command(subcommand)]
    Restore(RestoreCommand),
    /// Work with a database that someone else has written to
    #[command(subcommand)]
    Integrity(IntegrityCommand),
    /// Exit with 0 if a node is ready, for a container's health check
    Ready(ready::Arguments),
    /// Work with the master key
    #[command(subcommand)]
    MasterKey(MasterKeyCommand),
}

#[derive(Subcommand)]
enum UsersCommand {
    /// Bring users in from a file, with their password hashes. It can be run again safely
    Import(import::Arguments),
}

#[derive(Subcommand)]
enum RestoreCommand {
    /// Record that events were lost, end every session, and start a new generation of each log
    Acknowledge(restore::Arguments),
}

#[derive(Subcommand)]
enum IntegrityCommand {
    /// List every row that no node wrote. It changes nothing, and exits with 0 only if there is none
    Check,
    /// Reject those rows and rebuild the read models, as the schema's owner
    Repair(integrity::Arguments),
}

#[derive(Subcommand)]
enum FeedCommand {
    /// Send a range of events again, to one queue
    Replay(replay::Arguments),
}

#[derive(Subcommand)]
enum AlertsCommand {
    /// Read the alert queue and post each alert to a webhook, until stopped
    Forward(forward::Arguments),
}

#[derive(Subcommand)]
enum AuditCommand {
    /// Check an export offline. It exits with 0 only if everything holds
    Verify(verify::Arguments),
}

#[derive(Subcommand)]
enum MasterKeyCommand {
    /// Wrap every data key with a new one, once every node runs with GATEBOOK_MASTER_KEY=NEW,OLD
    Rotate,
}

#[derive(Subcommand)]
enum ConfigCommand {
    /// Report every fault in a file and in the environment, without touching the database
    Check { file: PathBuf },
    /// Print the JSON Schema of a settings file, for editors
    Schema,
}

#[derive(Subcommand)]
enum ProjectionsCommand {
    /// Build them anew from the log, while nodes go on serving
    Rebuild,
}

#[derive(Subcommand)]
enum EventsCommand {
    /// Print the latest events, then each new one, as JSON lines
    Tail(tail::Arguments),
}

pub fn run() -> ExitCode {
    match execute(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command) -> Result<()> {
    let _log = crate::logging::start()?;
    tokio::runtime::Runtime::new()?.block_on(async {
        match command {
            Command::Dev(arguments) => dev::run(arguments).await,
            Command::Serve(arguments) => serve::run(arguments).await,
            Command::Init(arguments) => init::run(arguments).await,
            Command::Migrate { grant, finish } => maintain::migrate(grant, finish).await,
            Command::Integrity(IntegrityCommand::Check) => integrity::check().await,
            Command::Integrity(IntegrityCommand::Repair(arguments)) => {
                integrity::repair(arguments).await
            }
            Command::Config(ConfigCommand::Check { file }) => maintain::check_config(&file),
            Command::Config(ConfigCommand::Schema) => maintain::print_schema(),
            Command::Projections(ProjectionsCommand::Rebuild) => maintain::rebuild().await,
            Command::Users(UsersCommand::Import(arguments)) => import::run(arguments).await,
            Command::Restore(RestoreCommand::Acknowledge(arguments)) => {
                restore::acknowledge(arguments).await
            }
            Command::Ready(arguments) => ready::run(arguments).await,
            Command::Feed(FeedCommand::Replay(arguments)) => replay::run(arguments).await,
            Command::Alerts(AlertsCommand::Forward(arguments)) => forward::run(arguments).await,
            Command::Audit(AuditCommand::Verify(arguments)) => verify::run(&arguments),
            Command::MasterKey(MasterKeyCommand::Rotate) => maintain::rotate_master_key().await,
            Command::Events(EventsCommand::Tail(arguments)) => tail::run(arguments).await,
        }
    })
}
