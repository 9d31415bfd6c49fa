//! Rotating the master key.

use gatebook::NodeRole;
use gatebook_domain::Secret;
use gatebook_store::{Database, MasterKey, Store};

use crate::kit::{
    process::{fails, succeeds},
    *,
};

const MASTER_KEY: &str = "GATEBOOK_MASTER_KEY";

#[tokio::test]
async fn the_master_key_is_rotated_while_people_register_and_sign_in() {
    let app = TestApp::builder().settings(no_captcha()).roles(&[NodeRole::Api]).start().await;
    app.register(ADA).await;
    let (old, new) = (app.master_key.expose(), MasterKey::generate());
    let (new, both) = (new.expose(), format!("{},{old}", new.expose()));
    let with_key = |arguments, key: &str| {
        let mut command = app.command(arguments);
        command.env(MASTER_KEY, key);
        command
    };
    let (process, node) = app.serve_with(|command| _ = command.env(MASTER_KEY, &both)).await;
    let auditor = Auditor::of(&app.admin.at_node(&node)).await;
    let since = auditor.keep("since", app.admin.at_node(&node).checkpoint().await);
    node.register("before").await;
    app.login("before", PASSWORD).await.ok();

    let traffic = async {
        for user in 0..20 {
            node.register(&format!("user{user}")).await;
            node.login(ADA, PASSWORD).await.ok();
        }
    };
    tokio::join!(traffic, succeeds(with_key(&["master-key", "rotate"], &both)));
    node.register("after").await;
    assert!(
        app.post("register", json!({"identifier": "stale", "secret": PASSWORD})).await.status
            >= 500
    );
    process.terminate().await;

    assert!(
        fails(with_key(&["serve", "--listen", "127.0.0.1:0"], old))
            .await
            .contains("is not the key")
    );
    let (_process, node) = app.serve_with(|command| _ = command.env(MASTER_KEY, new)).await;
    for name in
        (0..20).map(|user| format!("user{user}")).chain([ADA, "before", "after"].map(String::from))
    {
        node.login(&name, PASSWORD).await.ok();
    }
    auditor.verify(app.admin.at_node(&node).export("").await, &["--since", &since]).await.unwrap();
    assert_eq!(
        app.operator
            .at_node(&node)
            .at_tenant("_system")
            .events("type=MasterKeyRotated")
            .await
            .len(),
        1
    );
}

#[tokio::test]
async fn a_rotation_that_was_interrupted_needs_both_keys_until_it_is_finished() {
    let app = TestApp::new().await;
    let new = MasterKey::generate();
    let both = format!("{}\r\n{}\r\n", new.expose(), app.master_key.expose());
    let database = Database::connect(&app.database_url, 2).await.unwrap();
    assert!(
        Store::open(database, both.parse().unwrap()).await.unwrap().begin_rotation().await.unwrap()
    );
    let rotate = |key: &str| {
        let mut command = app.command(&["master-key", "rotate"]);
        command.env(MASTER_KEY, key);
        command
    };

    assert!(fails(rotate(new.expose())).await.contains("unfinished"));
    assert!(succeeds(rotate(&both)).await.starts_with("Wrapped"));
    assert!(succeeds(rotate(new.expose())).await.contains("only one in use"));
}

#[tokio::test]
async fn a_rotation_that_another_overtakes_stops_and_forgets_no_key() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    let (old, first, second) = (&app.master_key, MasterKey::generate(), MasterKey::generate());
    let begin = async |keys: &[&Secret]| {
        let keys = Vec::from_iter(keys.iter().map(|key| key.expose())).join(",");
        let database = Database::connect(&app.database_url, 2).await.unwrap();
        let store = Store::open(database, keys.parse().unwrap()).await.unwrap();
        assert!(store.begin_rotation().await.unwrap());
        store
    };
    let (overtaken, later) = (begin(&[&first, old]).await, begin(&[&second, &first, old]).await);

    let errors = [overtaken.rewrap_keys(drop).await.map(drop), overtaken.finish_rotation().await];

    assert!(
        errors.iter().all(|it| it.as_ref().unwrap_err().to_string().contains("another rotation"))
    );
    assert_eq!(app.number("SELECT count(*) FROM master_keys").await, 3);
    later.rewrap_keys(drop).await.unwrap();
    later.finish_rotation().await.unwrap();
    let (_process, node) = app.serve_with(|it| _ = it.env(MASTER_KEY, second.expose())).await;
    node.login(ADA, PASSWORD).await.ok();
}
