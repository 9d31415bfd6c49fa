//! The OpenAPI document and its page.

use crate::kit::*;

#[tokio::test]
async fn every_reference_in_the_document_resolves_and_every_route_is_on_the_page() {
    let app = TestApp::new().await;
    let (document, page) =
        (app.get("/openapi.json").await.ok(), text(&app.get("/docs").await.ok()));

    let source = document.to_string();
    let references: Vec<_> = source
        .split(r##""$ref":"#"##)
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(references.len() > 100);
    for pointer in references {
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    for item in document["paths"].as_object().unwrap().values() {
        for operation in item.as_object().unwrap().values() {
            assert!(page.contains(&format!("id={}", operation["operationId"])), "{operation}");
        }
    }
}

#[tokio::test]
async fn the_document_spells_values_as_the_api_does() {
    let document = TestApp::new().await.get("/openapi.json").await.ok();
    let schemas = document["components"]["schemas"].as_object().unwrap();
    let values = schemas.values().filter_map(|schema| schema["enum"].as_array()).flatten();
    let values: Vec<_> = values.map(text).collect();
    assert!(["wrong_secret", "recaptchav3"].iter().all(|name| values.iter().any(|it| it == name)));
    assert!(values.iter().all(|value| *value == value.to_lowercase()), "{values:?}");
}

#[test]
fn the_manual_describes_every_event_type() {
    let manual = include_str!("../../../docs/events.md");
    for name in gatebook_domain::event::Event::TYPES {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}
