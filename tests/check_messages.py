"""Checks messages with the official CloudEvents SDK, and against the AsyncAPI document.

Standard input has the document and then a message, a line each. It prints how many it checked.
"""

import json
import sys

from cloudevents.core.bindings.rabbitmq import RabbitMQMessage, from_rabbitmq_event
from jsonschema import Draft7Validator

document = json.loads(sys.stdin.readline())
Draft7Validator.check_schema({"definitions": document["components"]["schemas"]})
bodies = sys.stdin.read().splitlines()
for body in bodies:
    event = from_rabbitmq_event(RabbitMQMessage({}, "application/cloudevents+json", body.encode()))
    name = event.get_type().removeprefix("gatebook.")
    schema = document["components"]["messages"][name]["payload"]
    Draft7Validator({**schema, "components": document["components"]}).validate(json.loads(body))
print(len(bodies))
