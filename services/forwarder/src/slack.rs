//! An alert as Slack's incoming webhooks take it.

use serde_json::{Value, json};

/// A stranger chooses the name, so none of the text may become a mention, a link or markup.
pub(crate) fn message(event: &Value) -> Value {
    let text = |pointer| event.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
    let details = [
        ("Name", "/personal/identifier"),
        ("Address", "/personal/ip"),
        ("Country", "/personal/country"),
        ("User", "/user_id"),
        ("Time", "/time"),
        ("Alert", "/id"),
    ];
    let details = details.into_iter().filter(|(_, pointer)| !text(pointer).is_empty());
    let details: Vec<_> =
        details.map(|(label, pointer)| format!("{label}: {}", text(pointer))).collect();
    let headline = format!(
        "[{}] {} in {}: {}",
        text("/data/severity"),
        text("/data/rule"),
        text("/tenant"),
        text("/data/summary")
    );
    let [headline, details] = [headline, details.join("\n")]
        .map(|it| it.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"));
    let section = |text: &str| json!({"type": "section", "text": {"type": "plain_text", "text": text, "emoji": false}});
    json!({"text": headline, "mrkdwn": false, "unfurl_links": false, "blocks": [section(&headline), section(&details)]})
}
