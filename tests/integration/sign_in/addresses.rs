//! Blocks, the allow list, the rate limit, and floods of refusals.

use crate::kit::*;

const THERE: &str = "203.0.113.7";

async fn fail(api: &Api, ip: &str, times: usize) {
    for number in 0..times {
        api.guess_from(ip, number).await.refused(401, "invalid_credentials");
    }
}

async fn code_from(api: &Api, ip: &str) -> String {
    api.login_from(ip, json!({})).await.code().to_owned()
}

#[tokio::test]
async fn ten_failures_over_two_nodes_block_an_address_on_both_until_it_expires() {
    let app = TestApp::guarded(json!({})).await;
    let (process, node) = app.serve().await;
    let nodes = [app.admin.clone(), app.admin.at_node(&node)];
    for number in 0..10 {
        if number == 5 {
            assert_eq!(code_from(&nodes[0], THERE).await, "ok");
        }
        nodes[number % 2].guess_from(THERE, number).await.refused(401, "invalid_credentials");
    }

    let before = app.hashes();
    for node in &nodes {
        assert!(
            node.login_from(THERE, json!({})).await.refused(403, "ip_blocked")["retry_after"]
                .is_u64()
        );
        let body = json!({"identifier": "grace", "secret": PASSWORD, "context": {"ip": THERE}});
        node.post("register", body).await.refused(403, "ip_blocked");
    }
    assert_eq!(app.hashes(), before);
    assert_eq!(code_from(&app.admin, "203.0.113.8").await, "ok");
    let events = app.admin.events(&format!("ip={THERE}&type=IpBlocked,FlowRefused")).await;
    assert_eq!(column(&events, "/type"), ["IpBlocked", "FlowRefused", "FlowRefused"]);
    assert_eq!(app.admin.events("outcome=ip_blocked").await.len(), 2);

    drop(process);
    app.advance(3700);
    assert_eq!(code_from(&app.admin, THERE).await, "ok");
    assert_eq!(app.admin.get("ip-blocks").await.ok()["ip_blocks"], json!([]));
}

#[tokio::test]
async fn every_spelling_and_a_whole_ipv6_network_count_as_one() {
    let app = TestApp::guarded(json!({"ip_blocking": {"threshold": 3}})).await;
    for (spellings, neighbour) in [
        (["192.0.2.1", "::ffff:192.0.2.1", "[::FFFF:C000:0201]:443", "192.0.2.1:80"], "192.0.2.2"),
        (
            ["2001:db8::1", "2001:0DB8:0:0:1::", "2001:db8::ffff:ffff:ffff:ffff", "2001:db8::9"],
            "2001:db8:0:1::1",
        ),
    ] {
        for (number, ip) in spellings[..3].iter().enumerate() {
            app.admin.guess_from(ip, number).await.refused(401, "invalid_credentials");
        }
        assert_eq!(
            [code_from(&app.admin, spellings[3]).await, code_from(&app.admin, neighbour).await],
            ["ip_blocked", "ok"]
        );
    }
}

#[tokio::test]
async fn parallel_guesses_do_not_outrun_the_block_and_parallel_users_all_get_in() {
    let app = TestApp::guarded(json!({})).await;

    let guesses = at_once(100, async |n| app.admin.guess_from(THERE, n).await).await;
    let office = at_once(40, async |n| {
        let body = json!({"identifier": format!("user{n}"), "secret": PASSWORD, "context": {"ip": "192.0.2.1"}});
        app.admin.post("register", body.clone()).await.ok();
        app.admin.post("login", body).await
    });

    assert_eq!(guesses, counts([("invalid_credentials", 10), ("ip_blocked", 90)]));
    assert_eq!(office.await, counts([("ok", 40)]));
    assert_eq!(app.admin.events("type=IpBlocked").await.len(), 1);
}

#[tokio::test]
async fn a_failed_captcha_counts_against_the_address_and_a_missing_one_does_not() {
    let app =
        TestApp::guarded(json!({"captcha": {"mode": "always"}, "ip_blocking": {"threshold": 2}}))
            .await;
    let mut codes = Vec::new();
    for token in ["", "", "", "junk", "junk", ""] {
        codes.push(app.login_with_captcha(ADA, token).await.code().to_owned());
    }
    assert_eq!(codes[2..], ["captcha_required", "captcha_failed", "captcha_failed", "ip_blocked"]);
}

#[tokio::test]
async fn an_automatic_block_spares_sessions_and_known_devices_and_can_be_lifted() {
    let app = TestApp::guarded(json!({})).await;
    let ada = app.register("ada").await;
    let phone = ada.enrol(&app).await;
    let login =
        |device: &Value| json!({"identifier": "ada", "secret": PASSWORD, "device_token": device});
    let mut first = login(&Value::Null);
    first["code"] = json!(phone.backup_codes[0]);
    let device = app.post("login", first).await.ok()["device_token"].take();
    let (_process, node) = app.serve().await;
    fail(&app.admin, "127.0.0.1", 10).await;

    ada.session.get("session").await.ok();
    let flow =
        text(&app.post("login", login(&device)).await.refused(401, "step_required")["flow_token"]);
    app.answer(&flow, "backup_code", &phone.backup_codes[1]).await.ok();
    for _ in 0..130 {
        app.post("login", login(&json!("gb_device_forged"))).await.refused(403, "ip_blocked");
    }
    app.post("login", json!({"identifier": ADA, "device_token": device}))
        .await
        .refused(403, "ip_blocked");
    node.login(ADA, PASSWORD).await.refused(403, "ip_blocked");

    let block = app.admin.get("ip-blocks").await.ok()["ip_blocks"][0].take();
    assert_eq!((&block["ip_address"], &block["automatic"]), (&json!("127.0.0.1"), &json!(true)));
    app.admin.delete(&format!("ip-blocks/{}", text(&block["id"]))).await.ok();
    app.login(ADA, PASSWORD).await.ok();
    assert_eq!(code_from(&app.admin.at_node(&node), "127.0.0.1").await, "ok");
}

#[tokio::test]
async fn a_manual_block_bars_every_user_but_no_admin_and_no_backend() {
    let app = TestApp::guarded(json!({})).await;
    let grace = app.register("grace").await;
    let body =
        json!({"ip_address": "127.0.0.0/8", "reason": "abuse", "expires_at": app.now() + 60});
    app.admin.post("ip-blocks", body.clone()).await.ok();

    for reply in [
        app.login(ADA, PASSWORD).await,
        grace.session.get("session").await,
        app.get("captcha/challenge").await,
    ] {
        assert_eq!(reply.refused(403, "ip_blocked")["retry_after"], 60);
    }
    let backend = app.with_key(&app.admin.new_key("app").await);
    backend.with_session(&grace.token).get("session").await.ok();
    assert_eq!(code_from(&backend, "127.9.9.9").await, "ip_blocked");
    assert_eq!(
        app.admin.get("ip-blocks?ip=127.0.0.5").await.ok()["ip_blocks"][0]["reason"],
        "abuse"
    );

    app.advance(60);
    app.login(ADA, PASSWORD).await.ok();
    app.admin.post("ip-blocks", body).await.refused(400, "invalid_request");
    app.admin.post("ip-blocks", json!({"ip_address": "2001:db8::1"})).await.ok();
    assert_eq!(code_from(&backend, "2001:db8::2").await, "ip_blocked");
    app.admin.delete("ip-blocks/2001:db8::%2F64").await.ok();
    assert_eq!(code_from(&backend, "2001:db8::2").await, "ok");
    app.admin.delete("ip-blocks/2001:db8::1").await.refused(404, "not_found");
}

#[tokio::test]
async fn a_backend_that_names_no_address_is_never_blocked_or_limited() {
    let app =
        TestApp::guarded(json!({"rate_limit": {"per_minute": 5}, "ip_blocking": {"threshold": 3}}))
            .await;

    let answers = at_once(12, async |n| app.admin.login(&format!("guess{n}"), "wrong").await).await;

    assert_eq!(answers, counts([("invalid_credentials", 12)]));
    app.admin.login(ADA, PASSWORD).await.ok();
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn the_allow_list_lifts_all_but_the_lockout() {
    let app = TestApp::guarded(json!({"captcha": {"mode": "always"}, "rate_limit": {"per_minute": 2}, "ip_blocking": {"threshold": 2}})).await;
    app.admin.post("ip-blocks", json!({"ip_address": "203.0.0.0/8"})).await.ok();
    let entry = app.admin.post("ip-allowlist", json!({"ip_address": "203.0.113.0/24"})).await.ok();

    let answers =
        at_once(8, async |_| app.admin.login_from(THERE, json!({"secret": "wrong"})).await).await;

    assert_eq!(answers, counts([("account_locked", 3), ("invalid_credentials", 5)]));
    assert_eq!(app.admin.get("ip-allowlist").await.ok()["ip_allowlist"], json!([entry]));
    app.admin.delete(&format!("ip-allowlist/{}", text(&entry["id"]))).await.ok();
    assert_eq!(code_from(&app.admin, THERE).await, "ip_blocked");
}

#[tokio::test]
async fn the_rate_limit_covers_flows_credentials_and_challenges_and_says_how_long_to_wait() {
    let app = TestApp::guarded(json!({"rate_limit": {"per_minute": 4}})).await;
    let grace = app.register("grace").await;
    assert_eq!(at_once(4, async |_| app.get("captcha/challenge").await).await, counts([("ok", 4)]));
    app.post("login", json!({})).await.refused(401, "step_required");
    app.post("flow", json!({"flow_token": "junk"})).await.refused(410, "flow_expired");
    app.login(ADA, PASSWORD).await.ok();

    let password = json!({"secret": PASSWORD, "new_secret": PASSWORD});
    for reply in [
        app.login(ADA, PASSWORD).await,
        app.get("captcha/challenge").await,
        grace.session.post("me/password", password).await,
    ] {
        assert_eq!(reply.headers["retry-after"], "15");
        reply.refused(429, "rate_limited");
    }
    grace.session.get("session").await.ok();
    assert_eq!(code_from(&app.admin, THERE).await, "ok");
    app.advance(15);
    assert_eq!(
        at_once(2, async |_| app.login(ADA, PASSWORD).await).await,
        counts([("ok", 1), ("rate_limited", 1)])
    );
}

#[tokio::test]
async fn a_flood_of_refusals_is_counted_and_none_is_lost_at_shutdown() {
    let app = TestApp::guarded(json!({"audit": {"refusals_per_minute": 5}})).await;
    app.admin.post("ip-blocks", json!({"ip_address": THERE})).await.ok();
    let (process, node) = app.serve().await;
    let backend = app.admin.at_node(&node);

    assert_eq!(
        at_once(200, async |n| backend.guess_from(THERE, n).await).await,
        counts([("ip_blocked", 200)])
    );
    drop(backend);
    assert!(process.terminate().await.success());

    assert_eq!(app.outcomes().await, counts([("ip_blocked", 5)]));
    let counted = app.admin.events(&format!("type=RefusalsCounted&ip={THERE}")).await;
    assert_eq!(counted.iter().map(|it| it["data"]["count"].as_u64().unwrap()).sum::<u64>(), 195);
    assert_eq!(app.admin.get("stats").await.ok()["attempts"]["by_outcome"]["ip_blocked"], 200);
}

#[tokio::test]
async fn lifting_an_automatic_block_leaves_a_manual_one() {
    let app = TestApp::guarded(json!({"ip_blocking": {"threshold": 1}})).await;
    fail(&app.admin, THERE, 1).await;
    app.admin.post("ip-blocks", json!({"ip_address": "64:ff9b::203.0.113.7"})).await.ok();
    let automatic = app.admin.get("ip-blocks").await.ok()["ip_blocks"][1]["id"].take();

    app.admin.delete(&format!("ip-blocks/{}", text(&automatic))).await.ok();

    assert_eq!(code_from(&app.admin, THERE).await, "ip_blocked");
}

#[tokio::test]
async fn changes_to_ones_own_account_have_a_rate_limit_that_strangers_cannot_use_up_and_that_spares_a_few_revocations()
 {
    let app = TestApp::guarded(json!({"rate_limit": {"per_minute": 3}})).await;
    let (grace, mary) = (app.register("grace").await, app.register("mary").await);
    at_once(5, async |_| app.post("login", json!({})).await).await;

    let answers = at_once(5, async |_| grace.session.post("me/totp", json!({})).await).await;

    assert_eq!(answers, counts([("ok", 3), ("rate_limited", 2)]));
    mary.session.post("me/passkeys", json!({})).await.refused(429, "rate_limited");
    for user in [grace, mary] {
        let answers = at_once(5, async |_| user.session.delete("me/sessions").await).await;
        assert_eq!(answers, counts([("ok", 3), ("rate_limited", 2)]));
    }
}

#[tokio::test]
async fn a_list_can_be_asked_for_what_overlaps_a_range() {
    let app = TestApp::guarded(json!({"ip_blocking": {"threshold": 1}})).await;
    app.admin.guess_from("203.0.113.7", 0).await;
    for range in ["203.0.113.128/25", "203.0.0.0/16", "198.51.100.0/24"] {
        app.admin.post("ip-allowlist", json!({"ip_address": range})).await.ok();
    }
    for (list, expected) in
        [("allowlist", &["203.0.113.128/25", "203.0.0.0/16"][..]), ("blocks", &["203.0.113.7"])]
    {
        let found = app.admin.get(&format!("ip-{list}?ip=203.0.113.0/24")).await.ok();
        assert_eq!(
            column(found[format!("ip_{list}")].as_array().unwrap(), "/ip_address"),
            expected
        );
    }
}

#[tokio::test]
async fn a_list_says_when_automatic_blocks_are_left_out_and_an_address_still_finds_its_own() {
    let settings = json!({"ip_blocking": {"threshold": 1}, "captcha": {"mode": "always"}});
    let app = TestApp::guarded(settings).await;
    let fail = async |ip: &str| app.admin.login_from(ip, json!({"captcha_token": "junk"})).await;
    let list = async |query| {
        let found = app.admin.get(&format!("ip-blocks{query}")).await.ok();
        (found["ip_blocks"].as_array().unwrap().len(), found["truncated"].as_bool().unwrap())
    };
    fail(THERE).await.refused(403, "captcha_failed");
    assert_eq!(list(String::new()).await, (1, false));
    app.advance(1);
    for network in 0..10 {
        at_once(100, async |host| fail(&format!("100.64.{network}.{host}")).await).await;
    }

    assert_eq!(list(String::new()).await, (1000, true));
    assert_eq!(list(format!("?ip={THERE}")).await, (1, false));
}
