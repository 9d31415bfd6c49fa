//! A session works at once, and stops at once, on every node.

use std::future::pending;

use futures_util::future::join_all;
use gatebook_commands::{Failure, account::own_history};
use gatebook_context::{Freshness, system_origin};
use gatebook_credentials::token::new_session_token;
use gatebook_domain::{SessionId, UserId};
use uuid::Uuid;

use crate::kit::*;

const NEW_PASSWORD: &str = "another long walk home";

async fn is_live(session: &Api) -> bool {
    let reply = session.get("session").await;
    assert!(["ok", "unauthenticated"].contains(&reply.code()));
    reply.status == 200
}

#[tokio::test]
async fn signing_out_ends_that_session_on_every_node() {
    let app = TestApp::new().await;
    let (_process, node) = app.serve().await;
    let ada = app.register(ADA).await;
    let second = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    let checked = ada.session.at_node(&node).get("session").await.ok();
    assert_eq!((&checked["user"]["id"], &checked["session"]["aal"]), (&json!(ada.id), &json!(1)));

    ada.session.delete("session").await.ok();

    assert!(!is_live(&ada.session.at_node(&node)).await);
    assert!(is_live(&second).await);
}

#[tokio::test]
async fn a_session_ends_with_its_lifetime() {
    let app = TestApp::with(json!({"session": {"lifetime": 60}})).await;
    let ada = app.register(ADA).await;
    app.advance(59);
    assert!(is_live(&ada.session).await);
    app.advance(1);
    assert!(!is_live(&ada.session).await);
}

#[tokio::test]
async fn a_token_with_any_character_changed_is_refused() {
    let app = TestApp::new().await;
    let token = app.register(ADA).await.token;
    for index in 0..token.len() {
        let mut forged = token.clone();
        forged
            .replace_range(index..=index, if token[index..].starts_with('A') { "B" } else { "A" });
        assert!(!is_live(&app.with_session(&forged)).await, "{index}");
    }
    assert!(!is_live(&app).await);
}

#[tokio::test]
async fn a_token_that_names_another_kind_of_stream_is_refused() {
    let app = TestApp::with(no_captcha()).await;
    let ada = UserId(app.register(ADA).await.id.parse().unwrap());
    at_once(20, async |_| app.login(ADA, PASSWORD).await).await;
    // Her account's, the tenant's and the alerts'.
    for stream in [ada.0, Uuid::nil(), Uuid::from_u128(1)] {
        for user in [ada, UserId(stream)] {
            let forged = new_session_token(user, SessionId(stream));
            assert!(!is_live(&app.with_session(forged.expose())).await);
        }
    }
}

#[tokio::test]
async fn a_session_that_signed_in_again_many_times_is_not_read_whole_and_stays_its_owners() {
    let app = TestApp::with(no_captcha()).await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace").await);
    for _ in 0..10 {
        ada.session.post("reauth", json!({"secret": PASSWORD})).await.ok();
    }
    let id = text(&ada.session.get("session").await.ok()["session"]["id"]);
    app.admin.events("").await;
    app.tamper(&format!("UPDATE events SET leaf = '' WHERE stream = '{id}' AND sequence <= 8"))
        .await;

    for user in [&ada.id, &grace.id] {
        let forged =
            new_session_token(UserId(user.parse().unwrap()), SessionId(id.parse().unwrap()));
        assert!(!is_live(&app.with_session(forged.expose())).await);
    }
    grace.session.delete(&format!("me/sessions/{id}")).await.refused(404, "not_found");
    ada.session.delete("session").await.ok();
    assert!(!is_live(&ada.session).await);
}

#[tokio::test]
async fn a_new_password_ends_all_but_the_session_that_set_it() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let second = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    let authenticator = ada.enrol(&app).await;
    let flow = app.challenge(ADA).await;

    ada.session
        .post("me/password", json!({"secret": PASSWORD, "new_secret": NEW_PASSWORD}))
        .await
        .ok();

    assert!(is_live(&ada.session).await && !is_live(&second).await);
    app.answer(&flow, "totp", &authenticator.code(app.now())).await.refused(410, "flow_expired");
    app.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
    app.login(ADA, NEW_PASSWORD).await.refused(401, "step_required");
}

#[tokio::test]
async fn changing_credentials_needs_a_recent_sign_in_at_the_highest_level() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let weaker = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    let code = json!({"code": ada.enrol(&app).await.backup_codes[0]});
    let password = json!({"secret": PASSWORD, "new_secret": NEW_PASSWORD});

    for (session, wait) in [(&weaker, 0), (&ada.session, 900)] {
        app.advance(wait);
        for (path, body) in [
            ("password", &password),
            ("totp", &json!({})),
            ("totp/remove", &code),
            ("backup-codes", &code),
        ] {
            session.post(&format!("me/{path}"), body.clone()).await.refused(403, "reauth_required");
        }
    }
}

#[tokio::test]
async fn disabling_ends_sessions_for_good() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;

    app.admin.post(&format!("users/{}/disable", ada.id), json!({"reason": "left"})).await.ok();
    assert!(!is_live(&ada.session).await);
    assert_eq!(app.admin.get(&format!("users/{}", ada.id)).await.ok()["disabled"], true);

    app.admin.post(&format!("users/{}/enable", ada.id), json!({})).await.ok();
    assert!(!is_live(&ada.session).await);
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn no_login_that_races_a_password_change_keeps_its_session() {
    let app =
        TestApp::with(json!({"captcha": {"mode": "never"}, "lockout": {"threshold": 100}})).await;
    let ada = app.register(ADA).await;
    let change =
        ada.session.post("me/password", json!({"secret": PASSWORD, "new_secret": NEW_PASSWORD}));
    let logins = futures_util::future::join_all((0..30).map(|_| app.login(ADA, PASSWORD)));

    let (changed, logins) = tokio::join!(change, logins);

    changed.ok();
    for login in logins {
        match login.body["session"]["token"].as_str() {
            Some(token) => assert!(!is_live(&app.with_session(token)).await),
            None => drop(login.refused(401, "invalid_credentials")),
        }
    }
}

#[tokio::test]
async fn users_list_and_end_their_own_sessions_and_read_their_own_history() {
    let app = TestApp::builder().guarded().start().await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace").await);
    let mut others = Vec::new();
    for agent in ["Phone", "Tablet"] {
        let finished = app.with_header("user-agent", agent).login(ADA, PASSWORD).await.ok();
        others.push((
            app.with_session(&text(&finished["session"]["token"])),
            text(&finished["session"]["id"]),
        ));
    }
    let listed =
        async || ada.session.get("me/sessions").await.ok()["sessions"].as_array().unwrap().clone();
    assert_eq!(column(&listed().await, "/user_agent"), ["Tablet", "Phone", ""]);

    let path = format!("me/sessions/{}", others[0].1);
    grace.session.delete(&path).await.refused(404, "not_found");
    ada.session.delete(&path).await.ok();
    assert!(
        !is_live(&others[0].0).await && is_live(&others[1].0).await && listed().await.len() == 2
    );
    ada.session.delete("me/sessions").await.ok();
    assert!(!is_live(&others[1].0).await && listed().await[0]["current"] == true);

    app.admin
        .post(&format!("users/{}/unlock", ada.id), json!({"reason": "under suspicion"}))
        .await
        .ok();
    let history = ada.session.get("me/events").await.ok()["events"].take();
    assert_eq!(tally(column(history.as_array().unwrap(), "/user_id")).len(), 1);
    assert!(
        history[0]["type"] == "UserUnlocked"
            && !["suspicion", "risk_score"].iter().any(|it| history.to_string().contains(it))
    );
}

#[tokio::test]
async fn a_session_outlives_any_number_of_further_sign_ins() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    for _ in 0..40 {
        ada.session.post("reauth", json!({"secret": PASSWORD})).await.ok();
    }
    assert!(is_live(&ada.session).await);
    ada.session.delete("session").await.ok();
    assert!(!is_live(&ada.session).await);
}

#[tokio::test]
async fn a_crowd_of_reads_of_one_users_history_is_cut_short_and_holds_up_no_other_user() {
    let app = TestApp::new().await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace").await);
    let (commands, id) = (&app.commands, UserId(ada.id.parse().unwrap()));
    let tenant = commands.tenant(&app.tenant.parse().unwrap(), Freshness::Current).await;
    let call = commands.call(tenant.unwrap().unwrap(), system_origin());
    let endless = |_| own_history::read_in_turn(&call, id, pending::<Result<(), Failure>>());
    let others = async {
        ada.session.get("me/events").await.refused(503, "overloaded");
        ada.session.get("me/sessions").await.refused(503, "overloaded");
        grace.session.get("me/events").await.ok();
    };

    tokio::select! {
        biased;
        _ = join_all((0..16).map(endless)) => unreachable!(),
        () = others => {}
    }

    ada.session.get("me/events").await.ok();
}
