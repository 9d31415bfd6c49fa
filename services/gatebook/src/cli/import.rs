use std::{fs::File, path::PathBuf};

use anyhow::{Context, Result, bail, ensure};
use gatebook_commands::{
    Failure,
    admin::import::{self, Import, ImportOutcome},
};
use gatebook_context::Freshness;
use gatebook_domain::{TenantId, account::import::ImportedUser};
use gatebook_importer::{Leniency, Remarks, Row};
use indicatif::ProgressBar;
use tokio::sync::mpsc;

use super::{environment, progress};

/// Rows in one commit. The tenant's sign-ins wait for each, so it is kept short.
const BATCH: usize = 250;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// CSV, JSON or JSON Lines, or an export of Keycloak, Auth0, Kratos, Django or better-auth
    file: PathBuf,
    /// The tenant, which must exist
    #[arg(long)]
    tenant: TenantId,
    /// Report what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also import users who have no password hash. They recover their account by mail
    #[arg(long)]
    without_password: bool,
    /// Also import users whose second factor cannot be brought along, without it
    #[arg(long)]
    without_second_factor: bool,
    /// Also import users whose username is not allowed here, by their address alone
    #[arg(long)]
    without_username: bool,
}

#[derive(Default)]
struct Report {
    imported: u64,
    already_there: u64,
    bad: u64,
    not_users: u64,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let Arguments {
        file: path,
        tenant,
        dry_run,
        without_password,
        without_second_factor,
        without_username,
    } = arguments;
    let file = File::open(&path).with_context(|| format!("{} cannot be opened", path.display()))?;
    let commands = environment::commands(environment::store().await?)?;
    let view = commands.tenant(&tenant, Freshness::Current).await?.filter(|_| !tenant.is_system());
    let view = view.with_context(|| format!("there is no tenant {tenant}; create it first"))?;
    let call = commands.call_as_operator(view).permit().map_err(Failure::from)?;
    let mut import = import::start(&call, dry_run).await?;

    let bar = progress::of_bytes(file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len()));
    let (file, (sender, mut rows)) = (bar.wrap_read(file), mpsc::channel(4 * BATCH));
    let reader = tokio::task::spawn_blocking(move || {
        let leniency = Leniency { without_password, without_second_factor, without_username };
        gatebook_importer::read(file, leniency, |line, row| {
            sender.blocking_send((line.cast_signed(), row)).is_ok()
        })
    });
    let mut report = Report::default();
    let mut batch = Vec::new();
    let mut added = Ok(());
    while added.is_ok() && rows.recv_many(&mut batch, BATCH).await > 0 {
        added = report.add(&mut import, std::mem::take(&mut batch), &bar).await;
    }
    drop(rows);
    let remarks = reader.await?.map_err(anyhow::Error::msg);
    bar.finish_and_clear();

    if remarks.is_ok() || report.imported + report.already_there + report.bad > 0 {
        report.print(dry_run);
    }
    added.context("the import has stopped; run it again, and it goes on from there")?;
    print_remarks(&remarks.with_context(|| path.display().to_string())?);
    ensure!(
        report.imported + report.already_there + report.bad > 0,
        "{} holds no users",
        path.display()
    );
    if report.bad > 0 {
        bail!(
            "some rows are bad; correct them and run this again, which leaves the others as they are"
        );
    }
    Ok(())
}

impl Report {
    async fn add(
        &mut self,
        import: &mut Import,
        rows: Vec<(i64, Row)>,
        bar: &ProgressBar,
    ) -> Result<()> {
        let mut users = Vec::<(_, ImportedUser)>::new();
        let mut bad = Vec::new();
        for (line, row) in rows {
            match row {
                Row::User(user) => users.push((line, user)),
                Row::Bad(why) => bad.push((line, why)),
                Row::NotAUser => self.not_users += 1,
            }
        }
        for ((line, _), outcome) in users.iter().zip(import.add(&users).await?) {
            match outcome {
                ImportOutcome::Imported => self.imported += 1,
                ImportOutcome::AlreadyThere => self.already_there += 1,
                ImportOutcome::RegisteredHere => {
                    self.already_there += 1;
                    bar.suspend(|| eprintln!("line {line}: this name was registered here, and not imported; check that it is the same person"));
                }
                ImportOutcome::Repeats(earlier) => bad.push((
                    *line,
                    format!("the user on line {earlier} has the same email address or username"),
                )),
                ImportOutcome::NameTaken => bad
                    .push((*line, "another user has the email address or the username".to_owned())),
            }
        }
        bad.sort_by_key(|(line, _)| *line);
        self.bad += bad.len() as u64;
        if !bad.is_empty() {
            bar.suspend(|| bad.iter().for_each(|(line, why)| eprintln!("line {line}: {why}")));
        }
        Ok(())
    }

    fn print(&self, is_dry_run: bool) {
        let Self { imported, already_there, bad, not_users } = self;
        let verb =
            if is_dry_run { "Dry run: nothing was changed. Would import" } else { "Imported" };
        let others = if *not_users > 0 {
            format!(" Records that are not users: {not_users}.")
        } else {
            String::new()
        };
        println!(
            "{verb}: {imported}. Already there, and left as they are: {already_there}. Bad rows: {bad}.{others}"
        );
    }
}

fn print_remarks(remarks: &Remarks) {
    if remarks.is_windows_1252 {
        println!("The file is not UTF-8, and was read as Windows-1252.");
    }
    if !remarks.ignored.is_empty() {
        println!("Columns or fields that were ignored: {:?}", Vec::from_iter(&remarks.ignored));
    }
}
