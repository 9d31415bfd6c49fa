//! Keys, their roles, and the walls between tenants.

use reqwest::Method;

use crate::kit::*;

/// Every route of a tenant in the OpenAPI document, with the role that it asks for, if any.
async fn routes(app: &TestApp, id: &str) -> Vec<(Method, String, Option<String>)> {
    let document = app.get("/openapi.json").await.ok();
    let mut routes = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        let Some(path) = path.strip_prefix("/v1/tenants/{tenant}/") else { continue };
        for (method, operation) in item.as_object().unwrap() {
            let role = operation["security"][0]["key"][0].as_str().map(str::to_owned);
            routes.push((method.to_uppercase().parse().unwrap(), path.replace("{id}", id), role));
        }
    }
    assert!(routes.len() >= 25);
    routes
}

#[tokio::test]
async fn no_key_reaches_another_tenant_by_any_route() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let other = app.other_tenant(json!({})).await;
    let before = app.admin.history().await;

    for role in ["admin", "auditor", "app"] {
        let stranger = ada.session.with_key(&other.new_key(role).await);
        for (method, path, _) in routes(&app, &ada.id).await {
            Reply::to(stranger.request(method, &path)).await.refused(403, "forbidden");
        }
        stranger.get("/v1/tenants").await.refused(403, "forbidden");
        stranger.at_tenant("_system").get("keys").await.refused(403, "forbidden");
        stranger.at_tenant("missing").get("events").await.refused(403, "forbidden");
    }
    assert_eq!(app.admin.history().await, before);
}

#[tokio::test]
async fn each_route_needs_the_role_that_its_documentation_names() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let (backend, auditor) = (app.admin.new_key("app").await, app.admin.new_key("auditor").await);

    for (method, path, role) in routes(&app, &ada.id).await {
        let Some(role) = role else { continue };
        let send = async |api: &Api| Reply::to(api.request(method.clone(), &path)).await;
        send(&ada.session).await.refused(401, "unauthenticated");
        let by_backend = send(&app.with_key(&backend)).await;
        assert_eq!(by_backend.code() == "forbidden", role != "app", "{path}");
        let audited = send(&app.with_key(&auditor)).await;
        let needs_input = path == "backtests" || path.starts_with("audit/proofs");
        let allowed = if needs_input { "invalid_request" } else { "ok" };
        assert_eq!(audited.code(), if role == "auditor" { allowed } else { "forbidden" }, "{path}");
        if role == "operator" {
            send(&app.admin).await.refused(403, "forbidden");
        }
        assert!(role != "auditor" || method == Method::GET || path == "backtests");
    }
    app.admin
        .post("keys", json!({"role": "operator", "name": "x"}))
        .await
        .refused(403, "forbidden");
    app.admin.post("/v1/tenants", json!({"name": "x"})).await.refused(403, "forbidden");
}

#[tokio::test]
async fn tenants_share_no_user_session_flow_or_key() {
    let app = TestApp::new().await;
    let other = app.other_tenant(json!({})).await;
    let ada = app.register(ADA).await;
    let flow = text(&app.post("login", json!({"identifier": ADA})).await.body["flow_token"]);

    other.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
    other.with_session(&ada.token).get("session").await.refused(401, "unauthenticated");
    other
        .post("flow", json!({"flow_token": flow, "secret": PASSWORD}))
        .await
        .refused(410, "flow_expired");
    other.get(&format!("users/{}", ada.id)).await.refused(404, "not_found");
    other.post(&format!("users/{}/disable", ada.id), json!({})).await.refused(404, "not_found");
    assert_eq!(other.events(&format!("user_id={}", ada.id)).await, [] as [Value; 0]);

    let renamed = other.new_key("admin").await.replace(&other.tenant, &app.tenant);
    app.with_key(&renamed).get("events").await.refused(401, "unauthenticated");
}

#[tokio::test]
async fn a_revoked_key_stops_at_once_on_every_node() {
    let app = TestApp::new().await;
    let (_process, node) = app.serve().await;
    let made =
        app.admin.post("keys", json!({"role": "auditor", "name": "quarterly review"})).await.ok();
    let auditor = node.with_key(&text(&made["key"]));
    auditor.get("events").await.ok();
    let listed = app.admin.get("keys").await.ok();
    assert_eq!((&listed["keys"][1]["name"], listed["keys"][1].get("key")), (&made["name"], None));

    app.admin.delete(&format!("keys/{}", text(&made["id"]))).await.ok();

    auditor.get("events").await.refused(401, "unauthenticated");
}

#[tokio::test]
async fn only_a_backend_with_a_key_can_describe_its_user() {
    let app = TestApp::new().await;
    let backend = app.with_key(&app.admin.new_key("app").await);
    let body = json!({"identifier": ADA, "secret": "wrong", "context": {"ip": "::ffff:203.0.113.7", "country": "nz"}});

    app.post("login", body.clone()).await.refused(403, "forbidden");
    backend.post("login", body).await.refused(401, "invalid_credentials");
    backend.login("grace", "wrong").await.refused(401, "invalid_credentials");
    app.with_header("x-forwarded-for", "198.51.100.1").login("mary", "wrong").await;

    let attempts = app.admin.events("type=LoginAttempted").await;
    assert_eq!(column(&attempts, "/personal/ip"), ["203.0.113.7", "", "127.0.0.1"]);
    assert_eq!(column(&attempts, "/actor/kind"), ["key", "key", "anonymous"]);
    assert_eq!(attempts[0]["personal"]["country"], "NZ");
}

#[tokio::test]
async fn every_route_gives_each_caller_what_its_documentation_says_and_no_more() {
    let app = TestApp::new().await;
    let other = app.other_tenant(json!({})).await;
    let mut callers = vec![
        ("none", Api::clone(&app)),
        ("stranger", other.at_tenant(&app.tenant)),
        ("operator", app.operator.clone()),
    ];
    for role in ["app", "auditor", "admin"] {
        callers.push((role, app.with_key(&app.admin.new_key(role).await)));
    }
    let document = app.get("/openapi.json").await.ok();
    for (path, item) in document["paths"].as_object().unwrap() {
        let url = path
            .replace("{tenant}", &app.tenant)
            .replace("{id}", &uuid::Uuid::new_v4().to_string());
        for ((method, operation), (caller, api)) in
            item.as_object().unwrap().iter().flat_map(|it| callers.iter().map(move |by| (it, by)))
        {
            let reply = Reply::to(api.request(
                method.to_uppercase().parse().unwrap(),
                &format!("{url}?no_such_field=1"),
            ))
            .await;
            let (security, is_tenants) = (&operation["security"][0], path.contains("{tenant}"));
            let expected = match (*caller, security["key"][0].as_str()) {
                (_, None) if !is_tenants => "ok",
                // It is off, and says so before anything else.
                (by, None) if path.ends_with("/demo-login") && by != "stranger" => "not_found",
                (_, None) if security["session"].is_array() => "unauthenticated",
                ("none", Some(_)) => "unauthenticated",
                ("operator", _) if path == "/metrics" => "ok",
                ("stranger", _) | ("auditor", None) => "forbidden",
                (by, Some(role))
                    if by != role && by != "operator" && (by != "admin" || role == "operator") =>
                {
                    "forbidden"
                }
                // Only a caller who is let in has their input read.
                _ => "invalid_request",
            };
            assert_eq!(reply.code(), expected, "{method} {path} by {caller}");
        }
    }
}
