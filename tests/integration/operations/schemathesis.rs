//! Requests that schemathesis makes up from the OpenAPI document. `EXAMPLES` sets how many for each route.

use crate::kit::{process::python, *};

const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,negative_data_rejection";

async fn run(app: &TestApp, headers: &[String], selection: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let config = format!("[parameters]\n\"path.tenant\" = \"{}\"\n", app.tenant);
    std::fs::write(folder.path().join("schemathesis.toml"), config).unwrap();
    let mut command =
        python(&["-m", "schemathesis.cli", "run", &format!("{}/openapi.json", app.url)]);
    let examples = std::env::var("EXAMPLES").ok();
    command.args(["--phases", if examples.is_some() { "coverage,fuzzing" } else { "fuzzing" }]);
    command.args([
        "--url",
        &app.url,
        "--checks",
        CHECKS,
        "--seed",
        "9",
        "--max-examples",
        examples.as_deref().unwrap_or("10"),
    ]);
    command.args(["--suppress-health-check", "all", "--request-timeout", "60", "--no-color"]);
    command
        .args(headers.iter().flat_map(|header| ["--header", header]))
        .args(selection)
        .current_dir(&folder);
    let output = command.output().await.unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && said.contains(" passed"), "{said}");
    println!("{}", said.split("SUMMARY").last().unwrap());
}

/// Settings are changed in a tenant where nobody signs in, so that no made-up provider is ever called.
#[tokio::test]
async fn no_made_up_request_gets_a_server_error_or_an_answer_that_the_document_does_not_describe() {
    let (app, idle) = (TestApp::new().await, TestApp::new().await);
    // It would find a tenant's own key in the list, and revoke it.
    let operator =
        format!("X-Api-Key: {}", app.operator.at_tenant("_system").new_key("operator").await);
    let admin = format!("X-Api-Key: {}", idle.admin.new_key("admin").await);
    let session = format!("Authorization: Bearer {}", app.register(ADA).await.token);

    run(
        &app,
        &[operator, session],
        &["--exclude-operation-id", "patch_settings", "--exclude-operation-id", "sign_out"],
    )
    .await;
    run(&idle, &[admin], &["--include-operation-id", "patch_settings"]).await;
}
