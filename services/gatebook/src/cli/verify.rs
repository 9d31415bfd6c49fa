//! `gatebook audit verify`. It needs no database, no network and no secret.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use gatebook_merkle::VerifierKey;
use gatebook_verifier::{Earlier, Verified, read_text};
use serde_json::Value;

use super::progress;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A JSONL export, or - for standard input
    file: PathBuf,
    /// The tenant's verifier key, or a file that holds it
    #[arg(long)]
    key: String,
    /// Also check that history still extends this checkpoint
    #[arg(long, value_name = "CHECKPOINT_FILE")]
    since: Option<PathBuf>,
    /// The consistency proof that --since needs for a filtered export
    #[arg(long, value_name = "FILE", requires = "since")]
    proof: Option<PathBuf>,
    /// Refuse a filtered export, whose completeness cannot be checked
    #[arg(long)]
    complete: bool,
    /// If all holds, write the export's checkpoint here, for the next --since
    #[arg(long, value_name = "CHECKPOINT_FILE")]
    save: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let key = key(&arguments.key)?;
    let earlier = arguments
        .since
        .as_deref()
        .map(|since| earlier(since, arguments.proof.as_deref(), &key))
        .transpose()?;
    let path =
        if arguments.file == Path::new("-") { Path::new("/dev/stdin") } else { &arguments.file };
    let file = open(path)?;
    let bar =
        progress::of_bytes(file.metadata().ok().filter(fs::Metadata::is_file).map(|it| it.len()));
    let verified = gatebook_verifier::verify(bar.wrap_read(file), &key, earlier.as_ref());
    drop(bar);
    let verified =
        verified.with_context(|| format!("{} does not verify", arguments.file.display()))?;
    if arguments.complete && !verified.is_complete {
        bail!(
            "{} is a filtered export, so its completeness cannot be checked",
            arguments.file.display()
        );
    }
    report(&verified, earlier.as_ref());
    if let Some(path) = &arguments.save {
        fs::write(path, &verified.checkpoint.note)
            .with_context(|| format!("{} cannot be written", path.display()))?;
    }
    Ok(())
}

fn report(
    Verified { checkpoint, events, withheld, is_complete }: &Verified,
    earlier: Option<&Earlier>,
) {
    let (origin, size) = (&checkpoint.origin, checkpoint.head.size);
    if *is_complete {
        println!("Verified: all {events} events of {origin} are here, as they were signed.");
    } else {
        println!(
            "Verified: these {events} of the {size} events of {origin} are as they were signed."
        );
        println!(
            "Completeness was not checked: this is a filtered export, and others may match its filter."
        );
    }
    if *withheld > 0 {
        println!(
            "The personal fields of {withheld} are withheld, each by a logged erasure or expiry."
        );
    }
    if earlier.is_some_and(|it| it.checkpoint.origin != *origin) {
        println!(
            "A restore has lost later events since the earlier checkpoint. Look for LogRestored."
        );
    }
    match earlier {
        Some(earlier) => println!(
            "History extends the earlier checkpoint of {} events.",
            earlier.checkpoint.head.size
        ),
        None => println!(
            "To show that history was not rewritten and signed again, pass a checkpoint that you kept as --since."
        ),
    }
}

fn key(given: &str) -> Result<VerifierKey> {
    let is_file = given.parse::<VerifierKey>().is_err() && Path::new(given).exists();
    let text = if is_file { text(Path::new(given))? } else { given.to_owned() };
    text.parse()
        .map_err(|rule| anyhow!("--key {rule} as audit/key gives it, or a file that holds one"))
}

/// A signed note, or JSON that holds one: an export's last line, or a message from RabbitMQ.
fn earlier(path: &Path, proof: Option<&Path>, key: &VerifierKey) -> Result<Earlier> {
    let text = text(path)?;
    let json = serde_json::from_str::<Value>(&text).unwrap_or_default();
    let note = json["checkpoint"].as_str().or(json["data"]["checkpoint"].as_str()).unwrap_or(&text);
    let checkpoint =
        key.open(note).map_err(|why| anyhow!("the checkpoint in {} {why}", path.display()))?;
    let hashes = |path: &Path| {
        let json = serde_json::from_str::<Value>(&self::text(path)?).unwrap_or_default();
        let hashes = serde::Deserialize::deserialize(&json["hashes"]).ok();
        hashes.with_context(|| {
            format!("{} is not an answer of audit/proofs/consistency", path.display())
        })
    };
    Ok(Earlier { checkpoint, proof: proof.map(hashes).transpose()? })
}

fn text(path: &Path) -> Result<String> {
    read_text(open(path)?).with_context(|| path.display().to_string())
}

fn open(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("{} cannot be opened", path.display()))
}
