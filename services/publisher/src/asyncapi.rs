//! The AsyncAPI document, from the same types that write the messages.

use gatebook_broker::Topic;
use gatebook_domain::event::Event;
use gatebook_store::Entry;
use serde_json::{Map, Value, json};
use utoipa::OpenApi;

use crate::messages::{CHECKPOINT_TYPE, CheckpointSigned};

#[derive(OpenApi)]
#[openapi(components(schemas(Entry, CheckpointSigned)))]
struct Types;

pub fn document() -> Value {
    let mut schemas = json!(Types::openapi().components.map(|it| it.schemas));
    // Each message names its own type of data, so the union of them all is not needed.
    schemas["Event"]["properties"]["data"] = json!({"type": "object"});
    schemas.as_object_mut().map(|all| all.remove("EventData"));

    let mut messages: Map<_, _> =
        Event::TYPES.iter().map(|name| ((*name).to_owned(), event(name))).collect();
    messages.insert(
        CHECKPOINT_TYPE.to_owned(),
        message(CHECKPOINT_TYPE, &schema(CHECKPOINT_TYPE), &[]),
    );
    let operation = |topic: Topic| json!({"action": "send", "channel": {"$ref": format!("#/channels/{}", topic.name())}});
    let each = |describe: &dyn Fn(Topic) -> Value| {
        Map::from_iter(Topic::ALL.map(|it| (it.name().to_owned(), describe(it))))
    };
    json!({
        "asyncapi": "3.0.0",
        "info": {
            "title": "Gatebook feed",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Structured CloudEvents, at least once. Expect further types, fields and values in later versions.",
        },
        "defaultContentType": "application/cloudevents+json",
        "channels": each(&channel),
        "operations": each(&operation),
        "components": {"messages": messages, "schemas": schemas},
    })
}

fn channel(topic: Topic) -> Value {
    let (parameters, types): (&[_], &[_]) = match topic {
        Topic::Events => (&["tenant", "type"], Event::TYPES),
        Topic::Alerts => (&["tenant", "severity", "rule"], &["AlertRaised"]),
        Topic::Checkpoints => (&["tenant"], &[CHECKPOINT_TYPE]),
    };
    let reference = |name: &&str| {
        ((*name).to_owned(), json!({"$ref": format!("#/components/messages/{name}")}))
    };
    json!({
        "address": parameters.iter().map(|name| format!("{{{name}}}")).collect::<Vec<_>>().join("."),
        "description": format!("The default queue is {}.", topic.default_queue()),
        "parameters": Map::from_iter(parameters.iter().map(|name| ((*name).to_owned(), json!({})))),
        "messages": Map::from_iter(types.iter().map(reference)),
        "bindings": {"amqp": {"is": "routingKey", "exchange": {"name": topic.exchange(), "type": "topic", "durable": true}}},
    })
}

fn event(name: &str) -> Value {
    let own =
        json!({"type": "object", "properties": {"type": {"const": name}, "data": schema(name)}});
    message(name, &json!({"allOf": [schema("Event"), own]}), &["time", "position"])
}

fn message(name: &str, data: &Value, also_required: &[&str]) -> Value {
    json!({
        "name": name,
        "payload": {
            "type": "object",
            "required": ([&["specversion", "id", "source", "type", "data"], also_required].concat()),
            "properties": {
                "specversion": {"const": "1.0"},
                "id": {"type": "string", "description": "A repeat has the same one."},
                "source": {"type": "string", "format": "uri-reference"},
                "type": {"const": format!("gatebook.{name}")},
                "time": schema("Time"),
                "subject": schema("UserId"),
                "datacontenttype": {"const": "application/json"},
                "position": {"type": "string", "pattern": "^[0-9]+$"},
                "data": data,
            },
        },
    })
}

fn schema(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}
