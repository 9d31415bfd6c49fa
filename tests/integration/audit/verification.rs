//! `gatebook audit verify`, on exports that someone has meddled with.

use data_encoding::BASE64;
use gatebook::NodeRole;
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use crate::kit::{process::succeeds, *};

const FAILURE: &str = "type=LoginAttempted&outcome=wrong_secret";

/// Gives the position of a wrong password of Ada's too.
async fn history(app: &TestApp) -> (Auditor, usize) {
    app.register(ADA).await;
    for name in [ADA, "nobody", ADA] {
        app.with_header("user-agent", "Naïve \"quoted\"").login(name, "wrong").await;
    }
    (
        Auditor::of(&app.admin).await,
        app.admin.events(FAILURE).await[0]["position"].as_u64().unwrap() as usize,
    )
}

fn joined(lines: &[Value]) -> String {
    lines.iter().map(|line| format!("{line}\n")).collect()
}

/// Changes the leaf and what is shown together.
fn rewrite(line: &mut Value) {
    let leaf = String::from_utf8(BASE64.decode(text(&line["leaf"]).as_bytes()).unwrap()).unwrap();
    line["leaf"] = BASE64.encode(leaf.replace("wrong_secret", "accepted").as_bytes()).into();
    line["data"]["outcome"] = "accepted".into();
}

fn blank(line: &mut Value) {
    line["personal"] = Value::Null;
    line.as_object_mut().unwrap().remove("personal_key");
}

#[tokio::test]
async fn an_export_verifies_however_it_was_saved() {
    let app = TestApp::new().await;
    let (auditor, _) = history(&app).await;
    let earlier = app.admin.checkpoint().await;
    let export = app.admin.export("format=jsonl").await;
    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str| windows(text).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let expected = auditor
        .verify(&export, &["--complete", "--since", &auditor.keep("since", &earlier)])
        .await
        .unwrap();
    assert!(expected.contains(&format!("all {} events", export.lines().count() - 1)), "{expected}");

    for (saved, since) in [
        (windows(&export).into_bytes(), windows(&earlier).into_bytes()),
        (utf16(&export), utf16(&earlier)),
        (export.trim_end().into(), earlier.trim_end().into()),
        (
            (joined(&parse_lines(&export)) + "\n\n").into(),
            json!({"checkpoint": earlier}).to_string().into(),
        ),
    ] {
        assert_eq!(
            auditor.verify(saved, &["--since", &auditor.keep("since", since)]).await.as_ref(),
            Ok(&expected)
        );
    }
}

#[tokio::test]
async fn every_kind_of_meddling_fails_at_its_position() {
    let app = TestApp::new().await;
    let (auditor, at) = history(&app).await;
    let export = app.admin.export("").await;
    let (lines, here) = (parse_lines(&export), format!("position {at}:"));
    let fails = async |meddle: &dyn Fn(&mut Vec<Value>), says: &str| {
        let mut lines = lines.clone();
        meddle(&mut lines);
        let error = auditor.verify(joined(&lines), &[]).await.unwrap_err();
        assert!(error.contains(says), "{says} is not in: {error}");
    };

    for field in lines[at].as_object().unwrap().keys() {
        let other = lines
            .iter()
            .map(|line| &line[field])
            .find(|value| **value != lines[at][field] && !value.is_null());
        let other = other.cloned().unwrap_or(json!(2));
        fails(&|lines| lines[at][field] = other.clone(), &here).await;
        fails(&|lines| drop(lines[at].as_object_mut().unwrap().remove(field)), &here).await;
    }
    fails(&|lines| lines[at]["personal"]["ip"] = "203.0.113.7".into(), &here).await;
    fails(&|lines| lines[at]["note"] = "approved".into(), &here).await;
    fails(&|lines| lines[at] = json!([at]), "not a line").await;
    fails(&|lines| blank(&mut lines[at]), "no logged erasure").await;
    fails(&|lines| drop(lines.remove(at)), &here).await;
    fails(&|lines| lines.swap(at, at + 1), &here).await;
    fails(&|lines| lines.insert(at, lines[at - 1].clone()), &here).await;
    fails(&|lines| lines.truncate(at), &here).await;
    fails(&|lines| drop(lines.drain(at..lines.len() - 1)), &here).await;
    fails(&|lines| drop(lines.drain(..lines.len() - 1)), "position 0:").await;
    fails(&|lines| lines.push(lines[at].clone()), "nothing may follow").await;
    fails(&|lines| rewrite(&mut lines[at]), "a leaf has been changed").await;
    fails(&|lines| lines.last_mut().unwrap()["filtered"] = true.into(), "disagree").await;

    let twice = export.replacen(
        r#""outcome":"wrong_secret""#,
        r#""outcome":"accepted","outcome":"wrong_secret""#,
        1,
    );
    assert!(auditor.verify(twice, &[]).await.unwrap_err().contains(&here));
    assert!(
        auditor.verify(&export[..export.len() - 20], &[]).await.unwrap_err().contains("cut off")
    );
    assert!(auditor.verify("", &[]).await.unwrap_err().contains("cut off"));
    let stranger = Auditor::of(&app.other_tenant(json!({})).await).await;
    assert!(stranger.verify(&export, &[]).await.unwrap_err().contains("no good signature"));
}

#[tokio::test]
async fn a_filtered_export_proves_its_events_and_not_its_completeness() {
    let app = TestApp::new().await;
    let (auditor, at) = history(&app).await;
    let earlier = app.admin.checkpoint().await;
    app.pad_log(600).await;
    app.login("late", "wrong").await;
    let export = app.admin.export("type=LoginAttempted").await;

    assert!(auditor.verify(&export, &[]).await.unwrap().contains("Completeness was not checked"));
    auditor.verify(&export, &["--complete"]).await.unwrap_err();
    auditor.verify(app.admin.export("type=MfaReset").await, &[]).await.unwrap();
    let mut lines = parse_lines(&export);
    rewrite(&mut lines[0]);
    assert!(
        auditor.verify(joined(&lines), &[]).await.unwrap_err().contains(&format!("position {at}:"))
    );

    let since = auditor.keep("since", earlier);
    let advice = auditor.verify(&export, &["--since", &since]).await.unwrap_err();
    let mut proof = app.admin.get(advice.split_whitespace().last().unwrap()).await.ok();
    auditor
        .verify(&export, &["--since", &since, "--proof", &auditor.keep("proof", proof.to_string())])
        .await
        .unwrap();
    proof["hashes"][0] = proof["root"].clone();
    auditor
        .verify(&export, &["--since", &since, "--proof", &auditor.keep("proof", proof.to_string())])
        .await
        .unwrap_err();
}

#[tokio::test]
async fn a_history_that_was_rewritten_and_signed_again_fails_against_a_kept_checkpoint() {
    let app = TestApp::builder().roles(&[NodeRole::Api, NodeRole::Projector]).start().await;
    app.register(ADA).await;
    app.login(ADA, "wrong").await;
    let (signer, node) = app.serve().await;
    let auditor = Auditor::of(&app.admin.at_node(&node)).await;
    let since = auditor.keep("since", app.admin.at_node(&node).checkpoint().await);
    signer.terminate().await;

    // Only a node, which has the master key, can write the event that takes the attempt's place.
    app.tamper(
        "DELETE FROM events WHERE position('wrong_secret' IN leaf) > 0;
         UPDATE logs l SET size = (SELECT count(*) FROM events e WHERE e.tenant = l.tenant);
         TRUNCATE tiles, checkpoints",
    )
    .await;
    succeeds(app.command(&["projections", "rebuild"])).await;
    app.login(ADA, PASSWORD).await.ok();
    let (_signer, node) = app.serve().await;
    let export = app.admin.at_node(&node).export("").await;

    auditor.verify(&export, &[]).await.unwrap();
    assert!(
        auditor
            .verify(&export, &["--since", &since])
            .await
            .unwrap_err()
            .contains("history has been rewritten")
    );
}

#[tokio::test]
async fn one_persons_erasure_is_no_excuse_for_withholding_anothers_fields() {
    let app = TestApp::new().await;
    let (auditor, at) = history(&app).await;
    let grace = app.register("grace").await;
    app.admin.post(&format!("users/{}/erase", grace.id), json!({})).await.ok();
    let mut lines = parse_lines(&app.admin.export("").await);
    auditor.verify(joined(&lines), &[]).await.unwrap();

    blank(&mut lines[at]);
    lines[at]["erasure"] = lines.iter().find_map(|line| line.get("erasure")).unwrap().clone();
    assert!(auditor.verify(joined(&lines), &[]).await.unwrap_err().contains("no logged erasure"));

    app.sql("DELETE FROM data_keys WHERE name LIKE 'user:%' AND wrapped IS NOT NULL")
        .await
        .unwrap();
    assert!(
        auditor
            .verify(app.admin.export("").await, &[])
            .await
            .unwrap_err()
            .contains("no logged erasure")
    );
}

#[tokio::test]
async fn a_mangled_export_is_refused_unless_it_still_says_the_same() {
    let app = TestApp::new().await;
    let (_, grace) = (app.register(ADA).await, app.register("grace").await);
    app.admin.post(&format!("users/{}/erase", grace.id), json!({})).await.ok();
    let key = Auditor::of(&app.admin).await.key.parse().unwrap();
    let exports = [app.admin.export("").await, app.admin.export("type=UserRegistered").await];
    let shown = |export: &[u8]| {
        let lines = String::from_utf8_lossy(export).into_owned();
        let events = lines
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .filter(|it| it["id"].is_string());
        events
            .map(|it| {
                ["position", "id", "type", "time", "user_id", "actor", "data", "personal"]
                    .map(|field| it[field].clone())
            })
            .collect::<Vec<_>>()
    };
    let edit = (any::<Index>(), 0..4_usize, r#"(?s)[\[\]{}",:\\\n 0-9a-zA-Z]{0,2}|.|null|9{20}"#);
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(9),
        failure_persistence: None,
        ..Default::default()
    };
    proptest!(config, |(which in 0..2_usize, edits in prop::collection::vec(edit, 1..3))| {
        let mut file = exports[which].clone().into_bytes();
        for (at, length, text) in edits {
            let at = at.index(file.len());
            file.splice(at..file.len().min(at + length), text.bytes());
        }
        prop_assert!(gatebook_verifier::verify(&file[..], &key, None).is_err() || shown(&file) == shown(exports[which].as_bytes()));
    });
}
