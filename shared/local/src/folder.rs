use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder, File, TryLockError},
    io::{ErrorKind, Write},
    net::{Ipv4Addr, TcpListener},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use data_encoding::HEXLOWER;

const MEMORY: &str = "instance.json";

/// An instance's folder, locked against a second user. It remembers ports, passwords and keys.
pub struct Folder {
    path: PathBuf,
    memory: BTreeMap<String, String>,
    _lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let unusable = || format!("{} cannot be used as a folder", path.display());
        DirBuilder::new().recursive(true).mode(0o700).create(path).with_context(unusable)?;
        let path = path.canonicalize().with_context(unusable)?;
        let lock = File::create(path.join("instance.lock")).with_context(unusable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "another Gatebook is using {}; stop it, or pass another --dir",
                path.display()
            ),
            locked => locked.with_context(unusable)?,
        }
        let file = path.join(MEMORY);
        let memory = match fs::read(&file) {
            Err(error) if error.kind() == ErrorKind::NotFound => BTreeMap::new(),
            bytes => serde_json::from_slice(&bytes?).ok().with_context(|| {
                format!(
                    "{} is damaged; restore it, or delete the folder to start afresh",
                    file.display()
                )
            })?,
        };
        Ok(Self { path, memory, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn recall(&self, name: &str) -> Option<&str> {
        self.memory.get(name).map(String::as_str)
    }

    pub fn remember(&mut self, name: &str, value: &str) -> Result<()> {
        self.memory.insert(name.to_owned(), value.to_owned());
        self.write_private(MEMORY, &serde_json::to_string_pretty(&self.memory)?)
    }

    /// Makes the value the first time, and gives the same one ever after.
    pub fn recall_or(&mut self, name: &str, make: impl FnOnce() -> String) -> Result<String> {
        if let Some(known) = self.recall(name) {
            return Ok(known.to_owned());
        }
        let value = make();
        self.remember(name, &value)?;
        Ok(value)
    }

    /// Writes a file of mode 600 that appears whole or not at all.
    pub fn write_private(&self, name: &str, content: &str) -> Result<()> {
        let (path, draft) = (self.path.join(name), self.path.join(format!("{name}.new")));
        let write = || {
            drop(fs::remove_file(&draft));
            let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
            file.write_all(content.as_bytes())?;
            file.sync_all()?;
            fs::rename(&draft, &path)
        };
        write().with_context(|| format!("{} cannot be written", path.display()))
    }

    pub(crate) fn password(&mut self, name: &str) -> Result<String> {
        self.recall_or(name, || HEXLOWER.encode(&rand::random::<[u8; 24]>()))
    }

    /// Last time's port if it is still free. A new one lies below the range that the system
    /// gives to outgoing connections, so that it stays free until its service has started.
    pub(crate) fn port(&mut self, name: &str) -> Result<u16> {
        let last = self.recall(name).and_then(|port| port.parse().ok());
        let unused = |port: &u16| !self.memory.values().any(|known| *known == port.to_string());
        let others = (0..1000).map(|_| rand::random_range(15_000..32_000)).filter(unused);
        let free = last
            .into_iter()
            .chain(others)
            .find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok());
        let port = free.context("no port is free on 127.0.0.1")?;
        self.remember(name, &port.to_string())?;
        Ok(port)
    }
}
