//! Someone who has kept a tenant's verifier key, and checks files with the real binary.

use std::fs;

use tempfile::TempDir;

use super::{Api, Value, process::gatebook, text};

pub(crate) struct Auditor {
    pub(crate) key: String,
    folder: TempDir,
}

impl Api {
    pub(crate) async fn export(&self, query: &str) -> String {
        let response = self
            .request(reqwest::Method::GET, &format!("events/export?{query}"))
            .send()
            .await
            .unwrap();
        let status = response.status();
        let body = String::from_utf8(response.bytes().await.unwrap().into()).unwrap();
        assert_eq!(status, 200, "{body}");
        body
    }

    pub(crate) async fn checkpoint(&self) -> String {
        text(&self.get("audit/checkpoint").await.ok())
    }
}

pub(crate) fn parse_lines(export: &str) -> Vec<Value> {
    export.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

impl Auditor {
    pub(crate) async fn of(admin: &Api) -> Self {
        Self { key: text(&admin.get("audit/key").await.ok()), folder: TempDir::new().unwrap() }
    }

    /// Returns its path.
    pub(crate) fn keep(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.folder.path().join(name);
        fs::write(&path, contents).unwrap();
        path.display().to_string()
    }

    /// What it says: on standard output if all holds, or else on standard error.
    pub(crate) async fn verify(
        &self,
        export: impl AsRef<[u8]>,
        flags: &[&str],
    ) -> Result<String, String> {
        let mut command =
            gatebook(&["audit", "verify", &self.keep("export", export), "--key", &self.key]);
        let output = command.args(flags).output().await.unwrap();
        match output.status.code() {
            Some(0) => Ok(String::from_utf8(output.stdout).unwrap()),
            Some(1) => Err(String::from_utf8(output.stderr).unwrap()),
            other => panic!("{other:?}: {}", String::from_utf8_lossy(&output.stderr)),
        }
    }
}
