//! What a node is told about addresses: its proxies, a country file and reputation lists.

use std::fs;

use gatebook_config::Config;
use tempfile::TempDir;

use crate::kit::{
    process::{fails, gatebook},
    *,
};

/// An MMDB file in which 128.0.0.0/1 is in one country and the rest is in none.
fn country_file(country: &str) -> Vec<u8> {
    let text = |text: &str| [&[0x40 | text.len() as u8], text.as_bytes()].concat();
    let map = |pairs: &[(&str, Vec<u8>)]| {
        let entries = pairs.iter().flat_map(|(key, value)| [text(key), value.clone()].concat());
        [0xe0 | pairs.len() as u8].into_iter().chain(entries).collect::<Vec<_>>()
    };
    // One node: its left half leads nowhere, and its right half to the first record.
    let tree = [0, 0, 1, 0, 0, 17];
    let record = map(&[("country", map(&[("iso_code", text(country))]))]);
    let metadata = map(&[
        ("binary_format_major_version", vec![0xa1, 2]),
        ("binary_format_minor_version", vec![0xa0]),
        ("build_epoch", vec![0x01, 0x02, 1]),
        ("database_type", text("Country")),
        ("description", map(&[])),
        ("ip_version", vec![0xa1, 4]),
        ("languages", vec![0x00, 0x04]),
        ("node_count", vec![0xc1, 1]),
        ("record_size", vec![0xa1, 24]),
    ]);
    [&tree[..], &[0; 16], &record, b"\xab\xcd\xefMaxMind.com", &metadata].concat()
}

async fn start(server: Value, files: &[(&str, &[u8])]) -> (TestApp, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in
        files.iter().chain([&("gatebook.yaml", json!({"server": server}).to_string().as_bytes())])
    {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let config =
        Config::load(Some(&folder.path().join("gatebook.yaml")), Default::default()).unwrap();
    let app = TestApp::builder().guarded().config(config).start().await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    (app, folder)
}

async fn last_client(app: &TestApp) -> String {
    let personal = app.admin.events("type=LoginAttempted&order=desc").await[0]["personal"].take();
    format!("{} {}", text(&personal["ip"]), personal["country"].as_str().unwrap_or("-"))
}

#[tokio::test]
async fn only_a_trusted_proxy_is_believed_and_only_in_one_header() {
    for (proxy, expected) in [("127.0.0.0/8", "203.0.113.7 NZ"), ("10.0.0.1", "127.0.0.1 -")] {
        let (app, _folder) =
            start(json!({"trusted_proxies": [proxy], "country_header": "CF-IPCountry"}), &[]).await;
        let forwarded = app
            .with_header("x-forwarded-for", "192.0.2.66, 203.0.113.7")
            .with_header("cf-ipcountry", "nz");

        forwarded
            .with_header("forwarded", "for=192.0.2.66")
            .with_header("x-real-ip", "192.0.2.66")
            .login(ADA, PASSWORD)
            .await
            .ok();

        assert_eq!(last_client(&app).await, expected);
    }
}

#[tokio::test]
async fn the_country_comes_from_the_file_unless_a_backend_gives_one() {
    let (app, folder) = start(
        json!({"country_file": "countries.mmdb"}),
        &[("countries.mmdb", &country_file("NZ"))],
    )
    .await;
    let seen = async |context: Value| {
        app.admin.login_from("", json!({"context": context})).await.ok();
        last_client(&app).await
    };
    assert_eq!(seen(json!({"ip": "203.0.113.7"})).await, "203.0.113.7 NZ");
    assert_eq!(seen(json!({"ip": "203.0.113.7", "country": "DE"})).await, "203.0.113.7 DE");
    assert_eq!(seen(json!({"ip": "10.0.0.1"})).await, "10.0.0.1 -");
    assert_eq!(seen(json!({"ip": "2001:db8::1"})).await, "2001:db8::1 -");

    fs::write(folder.path().join("countries.mmdb"), country_file("BR")).unwrap();
    (0..2).for_each(|_| app.commands.address_files().refresh());
    assert_eq!(seen(json!({"ip": "203.0.113.7"})).await, "203.0.113.7 BR");
}

#[tokio::test]
async fn a_listed_address_meets_a_captcha_and_the_list_follows_its_file() {
    let first = b"\xef\xbb\xbf; Copyright \xa9 someone\r\n192.0.2.0/24 ; SBL1\r\n";
    let (app, folder) =
        start(json!({"reputation_lists": ["drop.txt"]}), &[("drop.txt", first)]).await;
    let is_listed = async |ip| {
        app.admin.post("login", json!({"identifier": ADA, "context": {"ip": ip}})).await.status
            == 403
    };
    assert!(is_listed("192.0.2.9").await && !is_listed("203.0.113.9").await);

    fs::write(folder.path().join("drop.txt"), "203.0.113.0/24\n").unwrap();
    eventually("it is read again", async || {
        app.commands.address_files().lists_holding([203, 0, 113, 9].into()) == 1
    })
    .await;
    assert!(!is_listed("192.0.2.9").await && is_listed("203.0.113.9").await);

    fs::write(folder.path().join("drop.txt"), "<html>\n<h1>Too many requests</h1>").unwrap();
    (0..2).for_each(|_| app.commands.address_files().refresh());
    assert!(is_listed("203.0.113.9").await);
    let check =
        gatebook(&["config", "check", folder.path().join("gatebook.yaml").to_str().unwrap()]);
    assert!(fails(check).await.contains("drop.txt: line 2 is not an address"));
}
