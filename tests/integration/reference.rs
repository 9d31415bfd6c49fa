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

#[test]
fn the_manual_describes_every_event_type() {
    let manual = include_str!("../../docs/events.md");
    for name in gatebook_domain::event::Event::TYPES {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}
