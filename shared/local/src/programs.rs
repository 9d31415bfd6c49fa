//! Finds the real server programs. On Debian, those on PATH are wrappers for the system's own servers.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

const HOMEBREW: [&str; 3] =
    ["/opt/homebrew/opt", "/usr/local/opt", "/home/linuxbrew/.linuxbrew/opt"];

/// The folder of `initdb` and `postgres`: of the version that made the data, or else the newest.
pub(crate) fn postgres(version: Option<&str>) -> Option<PathBuf> {
    let places = [("/usr/lib/postgresql", ""), ("/usr", "pgsql-")].into_iter();
    let places = places.chain(HOMEBREW.map(|prefix| (prefix, "postgresql@")));
    let mut installed: Vec<_> =
        places.flat_map(|(parent, prefix)| versions(parent, prefix)).collect();
    installed.sort_by_key(|(major, _)| (Some(major.to_string().as_str()) == version, *major));
    let folders = installed.into_iter().rev().map(|(_, folder)| folder.join("bin"));
    folder_of("initdb", "GATEBOOK_POSTGRES_BIN", folders)
}

pub(crate) fn rabbitmq() -> Option<PathBuf> {
    let brewed = HOMEBREW.map(|prefix| Path::new(prefix).join("rabbitmq/sbin"));
    let folders = [PathBuf::from("/usr/lib/rabbitmq/bin")].into_iter().chain(brewed);
    Some(folder_of("rabbitmq-server", "GATEBOOK_RABBITMQ_BIN", folders)?.join("rabbitmq-server"))
}

pub(crate) fn epmd() -> Option<PathBuf> {
    let brewed = HOMEBREW.into_iter().flat_map(|prefix| versions(prefix, "erlang@"));
    let folders = on_path().into_iter().chain(brewed.map(|(_, folder)| folder.join("bin")));
    Some(folder_of("epmd", "GATEBOOK_ERLANG_BIN", folders)?.join("epmd"))
}

/// If the variable is set, only the folder that it names is searched.
fn folder_of(
    program: &str,
    variable: &str,
    usual: impl Iterator<Item = PathBuf>,
) -> Option<PathBuf> {
    let folders: Vec<_> = match env::var_os(variable) {
        Some(folder) => vec![folder.into()],
        None => usual.chain(on_path()).collect(),
    };
    folders.into_iter().find(|folder| folder.join(program).is_file())
}

fn on_path() -> Vec<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect()
}

fn versions(parent: &str, prefix: &str) -> Vec<(u32, PathBuf)> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    entries
        .filter_map(|it| {
            Some((it.file_name().to_str()?.strip_prefix(prefix)?.parse().ok()?, it.path()))
        })
        .collect()
}
