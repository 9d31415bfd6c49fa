//! The signer, its checkpoints and its proofs.

use ct_merkle::mem_backed_tree::MemoryBackedTree;
use data_encoding::BASE64;
use ring::signature::{ED25519, UnparsedPublicKey};

use crate::kit::*;

fn bytes(value: &Value) -> Vec<u8> {
    BASE64.decode(text(value).as_bytes()).unwrap()
}

fn hashes(proof: &Value) -> Vec<u8> {
    proof["hashes"].as_array().unwrap().iter().flat_map(bytes).collect()
}

async fn signed_size(app: &TestApp) -> i64 {
    app.number(&format!(
        "SELECT coalesce(max(size), 0) FROM checkpoints WHERE tenant = '{}'",
        app.tenant
    ))
    .await
}

/// Reads the table, since a search could stop at the damage.
async fn alarm(app: &TestApp, fault: &str) {
    let count =
        format!("SELECT count(*) FROM events WHERE position('\"fault\":{fault}' IN leaf) > 0");
    eventually("the alarm is raised", async || app.number(&count).await == 1).await;
}

#[tokio::test]
async fn checkpoints_and_proofs_hold_by_other_peoples_code() {
    let app = TestApp::new().await;
    app.pad_log(700).await;
    eventually("it signs unasked", async || signed_size(&app).await > 700).await;
    let mut lines = parse_lines(&app.admin.export("").await);
    let note = text(&lines.pop().unwrap()["checkpoint"]);
    let mut tree = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
    lines.iter().for_each(|line| tree.push(bytes(&line["leaf"])));

    let key = Auditor::of(&app.admin).await.key;
    let [name, _, public] = key.splitn(3, '+').collect::<Vec<_>>()[..] else { panic!("{key}") };
    let body = format!("{name}\n{}\n{}\n", lines.len(), BASE64.encode(tree.root().as_bytes()));
    let signature = note.strip_prefix(&format!("{body}\n\u{2014} {name} ")).unwrap().trim_end();
    let public = UnparsedPublicKey::new(&ED25519, bytes(&public.into()).split_off(1));
    public.verify(body.as_bytes(), &bytes(&signature.into())[4..]).unwrap();

    app.pad_log(300).await;
    let size = lines.len();
    for position in [0, 255, 256, 600, size - 1] {
        let inclusion = app
            .admin
            .get(&format!("audit/proofs/inclusion?position={position}&size={size}"))
            .await
            .ok();
        assert_eq!(hashes(&inclusion), tree.prove_inclusion(position).as_bytes());
        assert_eq!(inclusion["leaf"], lines[position]["leaf"]);
        let consistency = app
            .admin
            .get(&format!("audit/proofs/consistency?from={}&to={size}", position + 1))
            .await
            .ok();
        assert_eq!(hashes(&consistency), tree.prove_consistency(size - position - 1).as_bytes());
    }
    for query in [
        "inclusion?position=5000",
        "inclusion?position=0&size=5000",
        "inclusion?position=-1",
        "consistency?from=9&to=8",
    ] {
        app.admin.get(&format!("audit/proofs/{query}")).await.refused(400, "invalid_request");
    }
    assert_ne!(Auditor::of(&app.other_tenant(json!({})).await).await.key, key);
}

#[tokio::test]
async fn lost_or_damaged_tiles_are_made_again_from_the_log() {
    let app = TestApp::new().await;
    app.pad_log(300).await;
    let before = (
        app.admin.checkpoint().await,
        app.admin.get("audit/proofs/inclusion?position=3").await.ok(),
    );
    for damage in [
        "DELETE FROM tiles",
        "DELETE FROM tiles; DELETE FROM checkpoints WHERE $TENANT",
        "UPDATE tiles SET hashes = overlay(hashes PLACING 'junk' FROM 1) WHERE level = 0 AND index = 0",
    ] {
        app.tamper(damage).await;
        assert_eq!(app.admin.checkpoint().await, before.0);
        eventually("the proof is right again", async || {
            app.admin.get("audit/proofs/inclusion?position=3").await.body == before.1
        })
        .await;
    }
    assert_eq!(app.admin.events("type=LogIntegrityFailed").await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_history_that_does_not_extend_the_last_is_never_signed() {
    let app = TestApp::new().await;
    app.pad_log(10).await;
    let signed = app.admin.checkpoint().await;
    let edit = |from, to| {
        format!(
            "UPDATE events SET leaf = replace(convert_from(leaf, 'UTF8'), '{from}', '{to}')::bytea WHERE $TENANT AND position = 5"
        )
    };

    app.tamper(&format!(
        "{}; DELETE FROM tiles WHERE $TENANT; DELETE FROM checkpoints WHERE $TENANT",
        edit("rate_limited", "accepted")
    ))
    .await;
    app.register(ADA).await;

    alarm(&app, r#""history_rewritten""#).await;
    app.admin.get("audit/checkpoint").await.refused(503, "unavailable");
    app.admin.get("events/export").await.refused(503, "unavailable");
    assert_eq!(signed_size(&app).await, 0);

    app.tamper(&edit("accepted", "rate_limited")).await;
    app.advance(60);
    let auditor = Auditor::of(&app.admin).await;
    auditor
        .verify(app.admin.export("").await, &["--since", &auditor.keep("signed", signed)])
        .await
        .unwrap();
}

#[tokio::test]
async fn a_log_that_was_cut_short_or_a_forged_checkpoint_raises_the_alarm() {
    let cut = "DELETE FROM events WHERE $TENANT AND position >= 8; UPDATE logs SET size = 8 WHERE $TENANT";
    let forge =
        r"UPDATE checkpoints SET note = regexp_replace(note, '\n\d+\n', e'\n3\n') WHERE $TENANT";
    for (sql, fault) in
        [(cut, r#""history_rewritten","position":8"#), (forge, r#""checkpoint_forged""#)]
    {
        let app = TestApp::new().await;
        app.pad_log(10).await;
        app.admin.checkpoint().await;
        app.tamper(sql).await;
        alarm(&app, fault).await;
    }
}

#[tokio::test]
async fn the_integrity_scan_finds_an_old_event_that_was_changed() {
    let app = TestApp::new().await;
    app.pad_log(600).await;
    let auditor = Auditor::of(&app.admin).await;
    app.admin.checkpoint().await;
    app.tamper("UPDATE events SET leaf = 'junk' WHERE $TENANT AND position = 300").await;

    alarm(&app, r#""event_changed","position":300"#).await;
    assert!(
        auditor
            .verify(app.admin.export("").await, &[])
            .await
            .unwrap_err()
            .contains("position 300:")
    );
}
