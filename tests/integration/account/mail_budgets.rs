//! Nobody can have one mailbox flooded, or keep its owner from their own mail that way.

use gatebook_config::Config;

use crate::kit::*;

const VICTIM: &str = "victim@example.com";

async fn behind_a_proxy() -> (Mailbox, TestApp) {
    let mut mailbox = Mailbox::closed();
    mailbox.open(&[]).await;
    let mut config = Config::default();
    config.server.trusted_proxies = vec!["127.0.0.0/8".parse().unwrap()];
    let app = TestApp::builder().config(config).settings(no_captcha()).smtp(&mailbox.url);
    (mailbox, app.start().await)
}

fn from_client(api: &Api, number: usize) -> Api {
    api.with_header("x-forwarded-for", &format!("198.51.{number}.1"))
}

async fn assert_owner_gets_their_mail(mailbox: &Mailbox, app: &TestApp) {
    let open = app.post("recover", json!({"identifier": VICTIM})).await.waits_for("email_otp");
    app.go_on(&open, json!({"code": mailbox.code(app, VICTIM).await, "new_secret": PASSWORD}))
        .await
        .ok();
    assert!(mailbox.only(app, VICTIM).await.contains("Your password was changed"));
}

#[tokio::test]
async fn codes_for_new_addresses_are_limited_for_each_mailbox_and_each_account() {
    let (mailbox, app) = behind_a_proxy().await;
    app.register(VICTIM).await;
    let accounts = [app.register("mallory").await, app.register("oscar").await];
    // Each request is from another client, so that only the mailbox and the account count.
    let ask = async |user: &User, number: usize, address: String| {
        from_client(&user.session, number).post("me/email", json!({"identifier": address})).await
    };

    let tagged = at_once(20, async |number| {
        ask(&accounts[number % 2], number, format!("victim+{number}@example.com")).await
    })
    .await;
    assert_eq!(tagged, counts([("ok", 10), ("rate_limited", 10)]));
    assert_eq!(mailbox.take(&app).await.len(), 10);
    assert_owner_gets_their_mail(&mailbox, &app).await;

    let third = app.register("trudy").await;
    let spread = at_once(20, async |number| {
        ask(&third, 20 + number, format!("victim@{number}.example.com")).await
    })
    .await;
    assert_eq!(spread, counts([("ok", 10), ("rate_limited", 10)]));
}

#[tokio::test]
async fn an_address_that_a_stranger_registered_gets_each_notice_once_an_hour() {
    let (mailbox, app) = behind_a_proxy().await;
    let squatter = app.register(VICTIM).await;
    let alternate = async || {
        squatter.session.post("me/api-secret", json!({})).await.ok();
        squatter
            .session
            .post("me/password", json!({"secret": PASSWORD, "new_secret": PASSWORD}))
            .await
            .ok();
    };
    for _ in 0..6 {
        alternate().await;
    }
    assert_eq!(mailbox.take(&app).await.len(), 2);
    let own = at_once(12, async |number| {
        from_client(&squatter.session, number).post("me/email", json!({})).await
    })
    .await;
    assert_eq!(own, counts([("ok", 10), ("rate_limited", 2)]));
    mailbox.take(&app).await;

    assert_owner_gets_their_mail(&mailbox, &app).await;
}

#[tokio::test]
async fn accounts_at_many_spellings_of_one_mailbox_share_a_budget() {
    let (mailbox, app) = behind_a_proxy().await;
    app.register(VICTIM).await;
    let tagged = (0..12).map(|number| format!("victim+{number}@example.com"));
    let dotted = (1..=12)
        .map(|at| format!("{}.{}@gmail.com", &"anothervictim"[..at], &"anothervictim"[at..]));
    for address in tagged.chain(dotted) {
        app.register(&address).await.session.post("me/api-secret", json!({})).await.ok();
    }
    assert_eq!(mailbox.take(&app).await.len(), 20);
    for number in 0..12 {
        app.post("recover", json!({"identifier": format!("victim+{number}@example.com")}))
            .await
            .waits_for("email_otp");
    }
    assert_eq!(mailbox.take(&app).await.len(), 10);

    assert_owner_gets_their_mail(&mailbox, &app).await;
}

#[tokio::test]
async fn a_stranger_who_locks_recovery_and_uses_up_its_codes_does_not_stop_a_known_device() {
    let (mailbox, app) = behind_a_proxy().await;
    let registered =
        app.post("register", json!({"identifier": VICTIM, "secret": PASSWORD})).await.ok();
    let recover = async |device: &Value| {
        app.post("recover", json!({"identifier": VICTIM, "device_token": device})).await
    };
    let mut open = Value::Null;
    for number in 0..10 {
        let asked = from_client(&app, number).post("recover", json!({"identifier": VICTIM})).await;
        open = asked.waits_for("email_otp");
    }
    for _ in 0..5 {
        from_client(&app, 9)
            .go_on(&open, json!({"code": "00000000"}))
            .await
            .refused(401, "invalid_code");
    }
    recover(&"gb_device_made_up".into()).await.refused(429, "account_locked");
    mailbox.take(&app).await;

    let open = recover(&registered["device_token"]).await.waits_for("email_otp");
    let code = mailbox.code(&app, VICTIM).await;
    assert_eq!(
        app.go_on(&open, json!({"code": "00000000"})).await.refused(401, "invalid_code")["attempts_left"],
        4
    );
    let device =
        app.go_on(&open, json!({"code": code, "new_secret": PASSWORD})).await.ok()["device_token"]
            .take();

    // The device's own counter locks too, and leaves its password alone.
    let open = recover(&device).await.waits_for("email_otp");
    for _ in 0..5 {
        app.go_on(&open, json!({"code": "00000000"})).await.refused(401, "invalid_code");
    }
    recover(&device).await.refused(429, "account_locked");
    app.post("login", json!({"identifier": VICTIM, "secret": PASSWORD, "device_token": device}))
        .await
        .ok();
}

#[tokio::test]
async fn other_spellings_cannot_use_up_the_mail_of_an_owner_whose_own_spelling_shares_their_budget()
{
    let dotted = (1..=10)
        .map(|at| format!("{}.{}@gmail.com", &"anothervictim"[..at], &"anothervictim"[at..]));
    let tagged = (0..10).map(|number| format!("ada+{number}@example.com"));
    for (owner, spellings) in [
        ("anothervictim@gmail.com", Vec::from_iter(dotted)),
        ("ada+shop@example.com", Vec::from_iter(tagged)),
    ] {
        let (mailbox, app) = behind_a_proxy().await;
        // An older account that has been erased must not keep the owner's place.
        let erased = app.register(&spellings[0]).await;
        erased.session.post("me/api-secret", json!({})).await.ok();
        mailbox.take(&app).await;
        app.admin.post(&format!("users/{}/erase", erased.id), json!({})).await.ok();
        app.advance(1);
        app.register(owner).await;
        app.advance(1);
        for address in spellings {
            app.register(&address).await.session.post("me/api-secret", json!({})).await.ok();
            app.post("recover", json!({"identifier": address})).await.waits_for("email_otp");
        }
        assert_eq!(mailbox.take(&app).await.len(), 20);

        let session =
            app.with_session(&text(&app.login(owner, PASSWORD).await.ok()["session"]["token"]));
        session.post("me/api-secret", json!({})).await.ok();
        mailbox.only(&app, owner).await;
        app.post("recover", json!({"identifier": owner})).await.waits_for("email_otp");
        mailbox.code(&app, owner).await;
    }
}
