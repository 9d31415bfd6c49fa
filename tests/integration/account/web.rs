//! What the pages refuse, and their headers. `tests/browser` uses them as a person would.

use reqwest::Method;

use crate::kit::*;

fn header(reply: &Reply, name: &str) -> String {
    reply.headers.get_all(name).iter().map(|it| it.to_str().unwrap()).collect::<Vec<_>>().join("\n")
}

#[tokio::test]
async fn a_post_from_another_origin_or_without_the_token_is_refused() {
    let app = TestApp::behind(json!({})).await;
    let page = format!("/t/{}/login", app.tenant);
    let cookie = header(&app.get(&page).await, "set-cookie").split(';').next().unwrap().to_owned();
    let token = cookie.split_once('=').unwrap().1;
    let post = async |api: Api, csrf| {
        let api = api.with_header("gatebook-location", "1");
        Reply::to(api.request(Method::POST, &page).form(&[
            ("csrf", csrf),
            ("identifier", ADA),
            ("secret", PASSWORD),
        ]))
        .await
    };
    let browser = app.with_header("cookie", &cookie);

    for (api, csrf) in [
        (browser.with_header("origin", "https://evil.example"), token),
        (browser.with_header("origin", "null"), token),
        (browser.with_header("sec-fetch-site", "same-site"), token),
        (browser.clone(), "another token"),
        (app.with_header("cookie", "gatebook-csrf="), ""),
        (Api::clone(&app), token),
    ] {
        assert_eq!(post(api, csrf).await.status, 403);
    }
    assert_eq!(app.outcomes().await, counts([]));
    assert!(
        header(&post(browser.with_header("origin", &app.url), token).await, "gatebook-location")
            .ends_with("/account")
    );
}

#[tokio::test]
async fn a_return_address_off_the_list_is_refused() {
    let app =
        TestApp::with(json!({"web": {"return_urls": ["https://app.example.com/back"]}})).await;
    let status = async |query| app.get(&format!("/t/{}/login?{query}", app.tenant)).await.status;
    assert_eq!(status("return_to=https://app.example.com/back").await, 200);
    for query in [
        "return_to=https://evil.example/back",
        "return_to=https://app.example.com/back/x",
        "next=//evil.example",
        "next=/console",
    ] {
        assert_eq!(status(query).await, 400, "{query}");
    }
    for web in [
        json!({"return_urls": ["javascript:alert(1)"]}),
        json!({"origins": ["https://*.example.com"]}),
        json!({"colour": "red;}"}),
        json!({"logo": "https://example.com/logo.png"}),
    ] {
        app.admin.patch(json!({"web": web})).await.refused(422, "invalid_settings");
    }
}

#[tokio::test]
async fn each_page_has_a_nonce_of_its_own_and_cookies_are_secure_off_loopback() {
    let app = TestApp::new().await;
    let page = format!("/t/{}/login", app.tenant);
    let (local, public) =
        (app.get(&page).await, app.with_header("host", "login.example.com").get(&page).await);

    let policy = header(&local, "content-security-policy");
    assert_ne!(policy, header(&public, "content-security-policy"));
    assert!(
        policy.contains("default-src 'none'")
            && !policy.contains("unsafe")
            && !policy.contains("http"),
        "{policy}"
    );
    assert_eq!(header(&local, "cache-control"), "no-store");
    assert!(header(&local, "set-cookie").ends_with("; HttpOnly; SameSite=Lax"));
    let cookie = header(&public, "set-cookie");
    assert!(cookie.starts_with("__Host-") && cookie.ends_with("; HttpOnly; SameSite=Lax; Secure"));
}

#[tokio::test]
async fn only_a_listed_origin_may_call_the_api_from_a_script() {
    let app = TestApp::with(json!({"web": {"origins": ["https://app.example.com"]}})).await;
    let other = app.other_tenant(json!({})).await;
    for (api, origin, allowed) in [
        (&*app, "https://app.example.com", true),
        (&app, "https://app.example.com.evil.example", false),
        (&other, "https://app.example.com", false),
    ] {
        let api = api.with_header("origin", origin);
        for reply in
            [Reply::to(api.request(Method::OPTIONS, "login")).await, api.login(ADA, "wrong").await]
        {
            assert_eq!(
                header(&reply, "access-control-allow-origin"),
                if allowed { origin } else { "" }
            );
            assert_eq!(header(&reply, "access-control-allow-credentials"), "");
        }
    }
}

#[tokio::test]
async fn the_staff_tenant_hands_no_session_to_an_application() {
    let app = TestApp::new().await;
    let config = json!({"web": {"return_urls": ["https://app.example.com/back"]}});
    app.operator.post("/v1/tenants", json!({"name": "staff", "config": config})).await.ok();
    assert_eq!(app.get("/t/staff/login?return_to=https://app.example.com/back").await.status, 400);
}

#[tokio::test]
async fn the_first_form_has_the_risk_widget_of_the_password_that_it_posts() {
    let scores = json!({"type": "recaptchav3", "alias": "scores", "site_key": "site", "secret_key": "secret"});
    let password = json!({"authentication": "password", "risk_assessment": {"enabled": true, "provider": {"alias": "scores"}}});
    let steps = json!([{"type": "identify", "one_of": [{"identification": "email"}]}, {"type": "authenticate", "one_of": [password]}]);
    let flows = json!({"login_flows": [{"name": "default", "steps": steps}]});
    let app = TestApp::with(json!({"risk_assessment": {"enabled": true, "providers": [scores]}, "authentication_flow": flows})).await;
    assert!(text(&app.get(&format!("/t/{}/login", app.tenant)).await.ok()).contains("risk_token"));
}
