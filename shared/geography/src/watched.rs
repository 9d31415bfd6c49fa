//! A file that is read again when it changes.

use std::{fs, io::Read, path::PathBuf, sync::Arc, time::SystemTime};

use parking_lot::{Mutex, RwLock};

use crate::FileError;

const MAX_BYTES: u64 = 512 * 1024 * 1024;

type Parse<T> = fn(Vec<u8>) -> Result<T, String>;
/// The time of the last change and the length, or None while the file is missing.
type Stamp = Option<(SystemTime, u64)>;

pub(crate) struct Watched<T> {
    path: PathBuf,
    parse: Parse<T>,
    content: RwLock<Arc<T>>,
    /// As it was when it was last read, and when it was last looked at.
    stamps: Mutex<(Stamp, Stamp)>,
}

impl<T> Watched<T> {
    pub(crate) fn open(path: PathBuf, parse: Parse<T>) -> Result<Self, FileError> {
        let stamp = stamp(&path);
        let content = RwLock::new(Arc::new(read(&path, parse)?));
        Ok(Self { path, parse, content, stamps: Mutex::new((stamp, stamp)) })
    }

    pub(crate) fn get(&self) -> Arc<T> {
        Arc::clone(&self.content.read())
    }

    /// Waits until a file has stopped changing. If it cannot be read then, the old content stays.
    pub(crate) fn refresh(&self) {
        let (now, mut stamps) = (stamp(&self.path), self.stamps.lock());
        let has_settled = std::mem::replace(&mut stamps.1, now) == now;
        if !has_settled || std::mem::replace(&mut stamps.0, now) == now {
            return;
        }
        let is_empty = now.is_some_and(|(_, length)| length == 0);
        let empty = || {
            FileError(format!(
                "{}: the file is empty, as after a failed download",
                self.path.display()
            ))
        };
        match if is_empty { Err(empty()) } else { read(&self.path, self.parse) } {
            Ok(content) => {
                let old = std::mem::replace(&mut *self.content.write(), Arc::new(content));
                drop(old);
                tracing::info!(file = %self.path.display(), "a file was read again");
            }
            Err(error) => {
                tracing::warn!(%error, "a file cannot be read again; its old content stays in use")
            }
        }
    }
}

fn stamp(path: &PathBuf) -> Stamp {
    let metadata = fs::metadata(path).ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

fn read<T>(path: &PathBuf, parse: Parse<T>) -> Result<T, FileError> {
    let mut bytes = Vec::new();
    let parsed = match fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
    {
        Ok(length) if length as u64 > MAX_BYTES => {
            Err("the file must be at most 512 MiB long".to_owned())
        }
        Ok(_) => parse(bytes),
        Err(error) => Err(error.to_string()),
    };
    parsed.map_err(|why| FileError(format!("{}: {why}", path.display())))
}
