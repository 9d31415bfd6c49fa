//! The alert rules, on real traffic.

use gatebook::NodeRole;
use gatebook_simulator::{Backend, Guessing, Population};

use crate::kit::{process::succeeds, *};

async fn rules(admin: &Api) -> Vec<String> {
    column(&admin.alerts().await, "/rule").into_iter().map(str::to_owned).collect()
}

#[tokio::test]
async fn each_simulated_attack_raises_its_alerts_and_ordinary_traffic_none_that_is_high() {
    let app = TestApp::builder().guarded().settings(alerting(json!({}))).start().await;
    let backend = Backend::new(&app.url, &app.tenant, &app.admin.new_key("app").await).unwrap();
    let population = Population {
        seed: 1815,
        users: 40,
        logins_each: 5,
        keeps_device_tokens: false,
        password: PASSWORD.to_owned(),
    };
    population.live(&backend).await.unwrap();
    let ordinary = app.admin.alerts().await;
    assert!(
        column(&ordinary, "/severity").iter().all(|it| ["low", "medium"].contains(it)),
        "{ordinary:?}"
    );

    let expected: [&[_]; 4] = [
        &["failure_spike"],
        &["credential_stuffing", "failure_spike"],
        &["distributed_guessing", "failure_spike"],
        &["failure_spike"],
    ];
    for (guessing, expected) in Guessing::ALL.into_iter().zip(expected) {
        app.advance(1000);
        let before = rules(&app.admin).await.len();
        guessing.run(&backend, &population, 150).await.unwrap();
        let raised = rules(&app.admin).await.split_off(before);
        assert!(
            expected.iter().all(|rule| raised.iter().any(|it| it == rule)) && raised.len() <= 4,
            "{guessing:?}: {raised:?}"
        );
    }
}

#[tokio::test]
async fn what_happens_to_one_account_raises_alerts_with_their_evidence() {
    let app =
        TestApp::with(alerting(json!({"captcha": {"mode": "never"}, "mfa": {"backup_codes": 4}})))
            .await;
    let ada = app.register(ADA).await;
    let from = |country| json!({"context": {"ip": "203.0.113.7", "country": country}});
    for country in ["NZ", "NZ", "JP"] {
        app.admin.login_from("", from(country)).await.ok();
    }
    at_once(3, async |_| app.login(ADA, "wrong").await).await;
    app.login(ADA, PASSWORD).await.ok();
    let phone = ada.enrol(&app).await;
    app.answer(&app.challenge(ADA).await, "backup_code", &phone.backup_codes[0]).await.ok();
    let flow = app.challenge(ADA).await;
    for _ in 0..5 {
        app.answer(&flow, "totp", &phone.wrong_code(app.now())).await;
    }
    let own = ada.session.get("me/events").await.ok();
    app.admin
        .post(&format!("users/{}/reset-mfa", ada.id), json!({"reason": "lost phone"}))
        .await
        .ok();

    let (alerts, log) = (app.admin.alerts().await, app.admin.events("").await);
    let expected = [
        "new_country",
        "success_after_failures",
        "backup_codes_low",
        "mfa_guessing",
        "account_locked",
        "mfa_reset",
    ];
    assert_eq!(column(&alerts, "/rule"), expected);
    assert!(
        alerts
            .iter()
            .all(|alert| alert["user_id"] == ada.id && alert["personal"]["identifier"] == ADA)
    );
    let evidence: Vec<_> = alerts[1]["evidence"]
        .as_array()
        .unwrap()
        .iter()
        .map(|at| log[at.as_u64().unwrap() as usize].clone())
        .collect();
    assert_eq!(
        column(&evidence, "/data/outcome"),
        ["wrong_secret", "wrong_secret", "wrong_secret", "accepted"]
    );
    assert!(!own.to_string().contains("AlertRaised"));

    app.admin.post(&format!("users/{}/erase", ada.id), json!({})).await.ok();
    assert!(
        !json!(app.admin.alerts().await).to_string().contains(ADA)
            && !holds(&app.dump().await, ADA.as_bytes())
    );
}

#[tokio::test]
async fn policy_providers_and_the_log_itself_raise_alerts() {
    let provider = StandIn::start("cloudflare");
    let app = TestApp::guarded(alerting(json!({"captcha": {"providers": [provider.provider(json!({}))]}, "ip_blocking": {"threshold": 2}}))).await;
    app.admin.patch(json!({"lockout": {"threshold": 3}})).await.ok();
    assert_eq!(rules(&app.admin).await, [""; 0]);

    for (status, error) in [
        (200, "invalid-input-secret"),
        (500, "internal-error"),
        (200, "invalid-input-response"),
        (200, "invalid-input-response"),
    ] {
        provider.play(status, json!({"success": false, "error-codes": [error]}));
        app.login_with_captcha(ADA, provider.token()).await;
    }
    for enabled in [false, true, false] {
        app.admin
            .patch_because(json!({"captcha": {"enabled": enabled}}), Some("an outage"))
            .await
            .ok();
    }
    app.admin.alerts().await;
    app.admin.checkpoint().await;
    app.tamper("UPDATE checkpoints SET note = 'forged' WHERE $TENANT").await;
    app.admin.get("audit/checkpoint").await.refused(503, "unavailable");

    let expected = [
        "captcha_misconfigured",
        "provider_down",
        "ip_blocked",
        "protection_weakened",
        "protection_weakened",
        "log_integrity",
    ];
    eventually("the last is raised", async || rules(&app.admin).await.len() >= expected.len())
        .await;
    assert_eq!(rules(&app.admin).await, expected);
}

#[tokio::test]
async fn a_tenant_sets_its_thresholds_and_an_admin_acknowledges() {
    let settings = json!({"captcha": {"mode": "never"}, "lockout": {"threshold": 1}, "alerts": {"disabled": ["account_locked"], "thresholds": {"credential_stuffing": 2}}});
    let app = TestApp::with(settings).await;
    for number in 0..6 {
        app.admin.guess_from(["203.0.113.7", "203.0.113.8"][number % 2], number).await;
    }
    let alerts = app.admin.alerts().await;
    assert_eq!(column(&alerts, "/personal/ip"), ["203.0.113.7", "203.0.113.8"]);

    app.admin
        .post(
            &format!("alerts/{}/acknowledge", text(&alerts[0]["id"])),
            json!({"reason": "our own test"}),
        )
        .await
        .ok();
    let not_an_alert = text(&app.admin.events("").await[0]["id"]);
    app.admin
        .post(&format!("alerts/{not_an_alert}/acknowledge"), json!({}))
        .await
        .refused(404, "not_found");
    succeeds(app.command(&["projections", "rebuild"])).await;

    assert_eq!(
        app.admin.get("alerts?acknowledged=false&severity=high").await.ok()["alerts"],
        json!([alerts[1]])
    );
    assert_eq!(
        app.admin.get("alerts?acknowledged=true").await.ok()["alerts"][0]["acknowledgement"]["reason"],
        "our own test"
    );
    assert_eq!(app.admin.get("alerts?rule=mfa_reset").await.ok()["alerts"], json!([]));
}

#[tokio::test]
async fn a_rebuild_a_restart_or_two_nodes_raise_no_alert_twice_and_miss_none() {
    let app = TestApp::builder()
        .settings(alerting(no_captcha()))
        .roles(&[NodeRole::Api, NodeRole::Audit])
        .start()
        .await;
    app.register(ADA).await;
    let guess = async |addresses: std::ops::Range<u8>| {
        for address in addresses {
            app.admin.login_from(&format!("203.0.113.{address}"), json!({"secret": "wrong"})).await;
        }
    };
    let kill = async |nodes: [(process::Process, Api); 2]| {
        for (process, _) in nodes {
            process.signal(nix::sys::signal::Signal::SIGKILL).await;
        }
    };
    let nodes = [app.serve().await, app.serve().await];
    guess(0..3).await;
    assert_eq!(rules(&app.admin).await, [""; 0]);
    kill(nodes).await;

    for lost in ["", "", "TRUNCATE rule_cursors, alerts"] {
        app.sql(lost).await.unwrap();
        let nodes = [app.serve().await, app.serve().await];
        guess(3..5).await;
        succeeds(app.command(&["projections", "rebuild"])).await;
        assert_eq!(rules(&app.admin).await, ["distributed_guessing", "account_locked"]);
        kill(nodes).await;
    }
}

#[tokio::test]
async fn a_remark_on_an_erased_users_alert_is_not_kept() {
    let app = TestApp::with(json!({"alerts": {"disabled": []}})).await;
    let ada = app.register(ADA).await;
    ada.enrol(&app).await;
    let act = async |path: String| app.admin.post(&path, json!({"reason": "about Ada"})).await.ok();
    act(format!("users/{}/reset-mfa", ada.id)).await;
    let alert = text(&app.admin.alerts().await[0]["id"]);
    act(format!("users/{}/erase", ada.id)).await;

    act(format!("alerts/{alert}/acknowledge")).await;

    assert_eq!(app.admin.events("type=AlertAcknowledged").await[0]["personal"], json!({}));
}
